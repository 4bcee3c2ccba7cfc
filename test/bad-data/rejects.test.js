import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import tap from 'tap';
import { load, replay } from '../../dist/index.js';
import { query } from '../support/clients.js';
import { command, emptyDatabase, file, folder, FULL_ONLY, onEachDatabase, start } from '../support/harness.js';
import { CLEANED, dirty, FORMATS, jsonLines, pipelineFor, pipelineText, rejectsOf, rowsOf } from './samples.js';

const SERVERS = { kinds: ['postgres', 'mysql'] };
const ALL_BUT_BROKEN = '1:10 2:12 3:30 5:5 6:60';
const xml = FORMATS.xml;
const json = async (...words) => (await command([...words, '--json'])).summary;

async function loadDirty(to, format = 'xml', parts = {}) {
  const { input, place } = dirty(format);
  const pipeline = pipelineFor(format, parts);
  await load({ inputs: [input], pipeline, to });
  return { input, place, pipeline };
}

for (const [format, { record, broken }] of Object.entries(FORMATS)) {
  const test = (name, body) => onEachDatabase(`${format}: ${name}`, body, format === 'xml' ? {} : FULL_ONLY);

  test('a replay stores what it can, once, and the rest keep their places', async (t, to) => {
    const { place, input } = await loadDirty(to, format);
    const stricter = pipelineFor(format, { qty: "required: true, clean: { extract: '\\d\\d' }" });
    t.match(await replay({ to, pipeline: stricter }), { read: 3, loaded: 1, rejected: 2, setAside: true });
    t.strictSame(await rejectsOf(to), [
      { code: 'ETL_MALFORMED', ...place(4) },
      { code: 'ETL_REQUIRED', ...place(5) },
    ]);
    const pipeline = pipelineFor(format, CLEANED);
    t.match(await replay({ to, pipeline, batchSize: 1 }), { read: 2, loaded: 1, tables: { t: 1 } });
    t.match(await replay({ to, pipeline }), { read: 1, loaded: 0, rejected: 1 });
    t.match(await load({ inputs: [input], to, pipeline }), { read: 0, resumed: 6 }, 'the file still counts as loaded');
    t.equal(await rowsOf(to), ALL_BUT_BROKEN);
  });

  test('either export can be mended and loaded', async (t, to) => {
    const { pipeline, place, input } = await loadDirty(to, format);
    const lines = await command(['rejects', 'export', '--to', to]);
    const raw = await command(['rejects', 'export', '--to', to, '--raw']);
    const mend = (text) => text.replaceAll(' pcs', '').replace(broken(4), record(4, 7));

    const elsewhere = await emptyDatabase('duckdb');
    t.match(await load({ inputs: [file('raw', mend(raw.stdout))], pipeline, to: elsewhere }), { read: 3 });
    t.equal(await rowsOf(elsewhere), '2:12 4:7 5:5');

    const exported = jsonLines(lines.stdout);
    const { line, byte } = place(2);
    t.match(exported[0], { source: input, line, byte_offset: byte, code: 'ETL_CAST', raw: place(2).raw });
    const edited = exported.map((reject) => JSON.stringify({ ...reject, raw: mend(reject.raw) })).reverse();
    const mended = file('mended.jsonl', `\ufeff${[...edited, edited[0]].join('\r\n')}\r\n\r\n`);
    t.match(await replay({ to, mended }), { read: 3, loaded: 3, setAside: false });
    t.match(await replay({ to, mended }), { read: 0 });
    t.strictSame([await rowsOf(to), await rejectsOf(to)], ['1:10 2:12 3:30 4:7 5:5 6:60', []]);
  });
}

onEachDatabase('a record that the database refuses again stays, until the table allows it', async (t, to) => {
  await query(to, 'CREATE TABLE t (id integer PRIMARY KEY, qty integer UNIQUE); INSERT INTO t VALUES (0, 12)');
  const { place, pipeline } = await loadDirty(to, 'xml', { table: 'key: id' });
  writeFileSync(pipeline, pipelineText('xml', { ...CLEANED, table: 'key: id' }));
  t.match(await replay({ to, filter: { code: ['ETL_CAST'] } }), { read: 2, loaded: 1, rejected: 1 });
  t.strictSame((await rejectsOf(to))[0], { code: 'ETL_REFUSED', ...place(2) });
  await query(to, 'DELETE FROM t WHERE id = 0');
  t.match(await replay({ to, filter: { code: ['ETL_REFUSED'] } }), { read: 1, loaded: 1 });
  t.equal(await rowsOf(to), ALL_BUT_BROKEN);
});

onEachDatabase(
  'rows and rejects change in one transaction',
  async (t, to) => {
    await loadDirty(to);
    const pipeline = pipelineFor('xml', CLEANED);
    await query(
      to,
      `CREATE FUNCTION no() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE insufficient_privilege; END $$;
       CREATE CONSTRAINT TRIGGER no AFTER INSERT ON t INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION no()`,
    );
    await t.rejects(replay({ to, pipeline }), { code: 'ETL_ACCESS' });
    t.equal((await rejectsOf(to)).length, 3, 'a commit that fails takes no reject away');
    await query(to, 'DROP TRIGGER no ON t; CREATE TRIGGER no BEFORE DELETE ON _etl_rejects EXECUTE FUNCTION no()');
    await t.rejects(replay({ to, pipeline }), { code: 'ETL_ACCESS' });
    t.equal(await rowsOf(to), '1:10 3:30 6:60', 'a reject that cannot leave is not stored');
  },
  { kinds: ['postgres'] },
);

onEachDatabase('many pages of rejects are each stored once, also by two replays at a time', async (t, to, kind) => {
  const records = Array.from({ length: 2300 }, (_, id) => xml.record(id, id % 100 === 0 ? 'none' : `${id} pcs`));
  await load({ inputs: [file('in.xml', xml.document(records))], pipeline: pipelineFor('xml'), to });
  const pipeline = pipelineFor('xml', { qty: "clean: { replace: ' pcs' }" });
  const replays = Array.from({ length: kind === 'duckdb' ? 1 : 2 }, () => replay({ to, pipeline }));
  for (const { reason } of await Promise.allSettled(replays)) if (reason) t.equal(reason.code, 'ETL_CONFLICT');
  await replay({ to, pipeline });
  t.strictSame(await query(to, 'SELECT COUNT(*), COUNT(DISTINCT id) FROM t WHERE id = qty'), [['2277', '2277']]);
  t.equal((await rejectsOf(to)).length, 23);
});

onEachDatabase('a reject keeps its ancestors, headers and entities', async (t, to, kind) => {
  const withColumns = (columns) => file('p.yaml', `record: g/r\ntables: { t: { columns: { ${columns} } } }`);
  const around = 'shop: ../@shop, day: /d/head/day';
  const text = `<!DOCTYPE d [<!ENTITY u "kg">]><d><head><day>Mon</day><by>me</by></head><note>n</note>
      <g shop="a"><r><v>1 &u;</v></r></g><g shop="b"><r><v>2 &u;</v></r><r><v>3 &u;</v></r></g></d>`;
  await load({ inputs: [file('in.xml', text)], pipeline: withColumns(`${around}, v: { length: 1 }`), to });
  const { stdout } = await command(['rejects', 'export', '--raw', '--to', to]);
  await query(to, `ALTER TABLE t ${kind === 'mysql' ? 'MODIFY v' : 'ALTER v TYPE'} text`);

  await t.rejects(replay({ to, pipeline: withColumns('shop: /d/note') }), {
    code: 'ETL_USAGE',
    message: /reads note/,
  });
  const pipeline = withColumns(`${around}, v: v`);
  const elsewhere = await emptyDatabase('duckdb');
  await load({ inputs: [file('raw.xml', stdout)], pipeline, to: elsewhere });
  await replay({ to, pipeline });
  for (const target of [to, elsewhere]) {
    t.strictSame((await query(target, 'SELECT * FROM t ORDER BY v')).map(String), [
      'a,Mon,1 kg',
      'b,Mon,2 kg',
      'b,Mon,3 kg',
    ]);
  }
});

onEachDatabase(
  'a text that is mended badly stays rejected',
  async (t, to) => {
    const records = ['caf\xe9 \xe9', 'x\xe9', 'y\xe9', 'z\xe9', 'w\xe9'].map((text) => `<r><v>${text}</v></r>`);
    const pipeline = file('p.yaml', 'record: r\ntables: { t: { columns: { v: v } } }');
    await load({
      inputs: [file('in.xml', Buffer.from(xml.document(records), 'latin1'))],
      pipeline,
      to,
      encoding: 'utf-8',
    });
    const exported = jsonLines((await command(['rejects', 'export', '--to', to])).stdout);
    const texts = [exported[0].raw.replace('\\xE9', 'é'), '', '<r/><r/>', '<r><!--', '<r><v>wé</v></r>'];
    const mended = file(
      'm.jsonl',
      exported.map((reject, n) => JSON.stringify({ ...reject, raw: texts[n] })).join('\n'),
    );
    t.match(await replay({ to, mended }), { read: 5, loaded: 1, rejected: 4 });
    t.strictSame(await query(to, 'SELECT v FROM t'), [['wé']]);
    t.strictSame(
      (await rejectsOf(to)).map(({ code, raw }) => [code, raw]),
      texts.slice(0, 4).map((raw, n) => [n === 0 ? 'ETL_ENCODING' : 'ETL_MALFORMED', raw]),
    );
    for (const [text, message] of [
      ['\n<d/>', /line 2: this is not a JSON object/],
      [JSON.stringify({ ...exported[0], byte_offset: '1) OR (1' }), /line 1: this is not a JSON object/],
      [JSON.stringify({ ...exported[0], load_id: 'x' }), /has no load x/],
      [Buffer.from('{"raw":"\xe9"}', 'latin1'), /not valid UTF-8/],
    ]) {
      await t.rejects(replay({ to, mended: file('m.jsonl', text) }), { code: 'ETL_USAGE', message });
    }
  },
  { kinds: ['mysql'] },
);

onEachDatabase('a replay leaves alone what is not its own', async (t, to) => {
  const { place } = await loadDirty(to);
  const notices = [];
  const onNotice = (message) => notices.push(message);
  const other = file('other.yaml', 'record: r\ntables: { other: { columns: { qty: qty } } }');
  t.match(await replay({ to, pipeline: other, onNotice }), { read: 0 });
  t.match(notices[0], /did not write to other. To take them, add --load \w{8}/);

  const harsh = pipelineFor('xml', { ...CLEANED, top: 'write: overwrite\nonError: drop' });
  await t.rejects(replay({ to, pipeline: harsh, onError: 'fail' }), {
    position: { line: place(4).line },
    summary: { loaded: 1 },
  });
  await replay({ to, pipeline: harsh });
  t.strictSame(
    [await rowsOf(to), (await rejectsOf(to)).length],
    [ALL_BUT_BROKEN, 1],
    'it neither overwrites nor drops',
  );

  const cut = file('cut.xml', xml.truncated([xml.record(8, 'x')]));
  await t.rejects(load({ inputs: [cut], pipeline: pipelineFor('xml'), to, write: 'overwrite' }));
  t.match(await replay({ to, onNotice, filter: { source: [cut] } }), { read: 0 });
  t.match(notices.at(-2), 'its overwrite is not finished');
});

onEachDatabase('status and list tell of the loads and the rejects', async (t, to) => {
  const { input, pipeline } = await loadDirty(to);
  const cut = file('cut.xml', xml.truncated([xml.record(7, 'x'), xml.record(8, 8)]));
  await t.rejects(load({ inputs: [cut], pipeline, to }));
  t.match(await json('rejects', 'list', '--to', to), {
    total: 4,
    groups: [
      {
        code: 'ETL_CAST',
        count: 3,
        reason: '<qty> holds …, but t.qty is an integer.',
        first: { source: input, line: 3 },
      },
      { code: 'ETL_MALFORMED', count: 1 },
    ],
  });
  await replay({ to, pipeline: pipelineFor('xml', CLEANED), filter: { source: ['in.xml'] } });
  const { loads } = await json('status', '--to', to);
  t.match(loads, [
    { source: input, state: 'finished', finished: true, read: 6, loaded: 3, rejected: 3, waiting: 1 },
    { source: cut, state: 'failed', finished: false, read: 2, waiting: 1, error: /input ends/ },
    { replayOf: loads[0].id, finished: true, read: 3, loaded: 2, rejected: 1, waiting: 0 },
  ]);
});

tap.test('the commands in plain text, on the default target', async (t) => {
  const cwd = folder();
  const run = (...words) => command(words, { cwd });
  t.match(await run('status'), { status: 2, stderr: 'there is no etl.duckdb' });
  t.strictSame(readdirSync(cwd), []);
  await loadDirty(join(cwd, 'etl.duckdb'));
  t.match(await run('status'), { status: 0, stdout: /\n\w{8} .* finished +6 +3 +0 +0 +3 +3 .*in\.xml\n$/ });
  t.match(await run('rejects', 'list', '--code', 'ETL_CAST'), {
    stdout:
      /^etl.duckdb has 2 rejects.\n2 {2}<qty> holds ….*\[ETL_CAST\]\n {3}First at .*in.xml line 3 .*"12 pcs".*\n$/,
  });
  t.match(await run('rejects', 'list', '--source', 'n.xml'), { status: 2, stderr: 'has no load "n.xml"' });
  const fixed = ['rejects', 'replay', '--pipeline', pipelineFor('xml', CLEANED)];
  t.match(await run(...fixed, '--code', 'ETL_CAST', '--json'), { status: 0, summary: { read: 2, loaded: 2 } });
  t.match(await run(...fixed), { status: 3, stderr: '1 record read (0 loaded, 1 rejected)' });
  t.notOk(existsSync(join(cwd, 'etl-rejects')));
});

onEachDatabase('looking at an empty database creates nothing in it', async (t, to, kind) => {
  const schema = { postgres: "'public'", mysql: 'DATABASE()', duckdb: "'main'" }[kind];
  const tables = () => query(to, `SELECT table_name FROM information_schema.tables WHERE table_schema = ${schema}`);
  await tables();
  t.strictSame((await json('status', '--to', to)).loads, []);
  t.match(await replay({ to, pipeline: pipelineFor('xml') }), { read: 0 });
  t.strictSame(await tables(), []);
});

onEachDatabase(
  'status tells a running load from one that was killed',
  async (t, to) => {
    const { child, ended } = start(['--pipeline', pipelineFor('xml'), '--to', to]);
    child.stdin.write(`<d>${xml.record(1, 1).repeat(3000)}`);
    t.teardown(() => child.kill('SIGKILL'));
    const begun = async () => (await query(to, 'SELECT 1 FROM _etl_loads').catch(() => [])).length > 0;
    for (let polls = 0; polls < 300 && !(await begun()); polls++) await setTimeout(100);
    t.match((await json('status', '--to', to)).loads, [{ state: 'running', finished: false }]);
    child.kill('SIGKILL');
    await ended;
    t.match((await json('status', '--to', to)).loads, [{ state: 'interrupted', finished: false }]);
  },
  SERVERS,
);

onEachDatabase('neither the beginning of a record nor the rejects of a dropped table are stored', async (t, to) => {
  await loadDirty(to);
  const pipeline = pipelineFor('xml', CLEANED);
  const reason = 'Too large. (Only the first 40 bytes fit in the rejects.)';
  await query(to, `UPDATE _etl_rejects SET reason = '${reason}' WHERE line = 3`);
  t.match(await replay({ to, pipeline }), { loaded: 1, rejected: 2 });
  t.strictSame(await query(to, 'SELECT reason FROM _etl_rejects WHERE line = 3'), [[reason]]);

  await query(to, 'DROP TABLE t');
  const notices = [];
  t.match(await replay({ to, pipeline, onNotice: (message) => notices.push(message) }), { read: 0 });
  t.match(notices[0], 'The table t has been dropped');
  t.equal((await rejectsOf(to)).length, 2);
});

onEachDatabase('a replayed record gets its child rows, look-ups and references', async (t, to) => {
  const withYear = (keys) =>
    file(
      'films.yaml',
      `record: r
tables:
  films: { key: id, columns: { id: '@id', year: { type: integer, ${keys} } } }
  tags: { each: tag, columns: { film: { references: films.id }, tag: { path: ., lookup: names } } }`,
    );
  const films = ['1 1999 old', '2 19yy old', '3 19yy stale', '3 199x new'].map((film) => {
    const [id, year, tag] = film.split(' ');
    return `<r id="${id}"><year>${year}</year><tag>${tag}</tag></r>`;
  });
  await load({ inputs: [file('in.xml', xml.document([...films, films[3]]))], pipeline: withYear(''), to });
  t.match(await replay({ to, pipeline: withYear('onInvalid: null') }), { read: 4, loaded: 3, duplicates: 1 });
  const rows = await query(to, 'SELECT film, name FROM tags JOIN names ON id = tag ORDER BY film');
  t.strictSame([rows.map(String), await rejectsOf(to)], [['1,old', '2,old', '3,new'], []]);
});
