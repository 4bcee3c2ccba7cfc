import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import tap from 'tap';
import { replay } from '../../dist/engine/replay/replay.js';
import { load } from '../../dist/index.js';
import { History } from '../../dist/sinks/sql/ledger/history.js';
import { crashAfter } from '../support/crashing-store.js';
import { file, folder, FULL, FULL_ONLY, LONG, start } from '../support/harness.js';
import {
  FILMS,
  inputOf,
  ITEMS,
  loadInto,
  LOG,
  pipelineOf,
  rejectedIn,
  rowsOf,
  times,
  xmlOf,
} from '../support/loading.js';
import { contentsOf, filesIn, tableIn, tableInS3 } from '../support/parquet.js';
import { NEEDS_S3, startS3 } from '../support/remote-servers.js';
import { until } from '../support/until.js';
import { inputCases } from './conformance/inputs.js';
import { valueCases } from './conformance/values.js';
import { writeModeCases } from './conformance/write-modes.js';

function lakeTest(name, body) {
  tap.test(name, (t) => {
    const lake = folder();
    return body(t, `parquet:${lake}`, lake);
  });
}

/** The other cases run with CI=true. */
const SHORT = /^(every type|look-ups reuse|an overwrite that fails)/;

// The limits of a Parquet target are those of DuckDB. The cases about a user's own tables do not apply.
for (const cases of [valueCases, writeModeCases, inputCases]) {
  cases((name, body, { kinds = ['duckdb'] } = {}) => {
    if (!kinds.includes('duckdb') || !(SHORT.test(name) || FULL)) return;
    lakeTest(name, (t, to) => body(t, to, 'duckdb'));
  });
}

const infer = (to, name, text) =>
  load({ inputs: [file(name, text)], to, table: 'r', workers: 0, bloomMb: 1, cacheMb: 1 });

lakeTest('a table without a key gains files, keeps the old ones, and goes on with its ids', async (t, to, lake) => {
  await infer(to, 'a.json', '{"n":1,"tags":["a","b"]}\n{"n":2,"tags":["c"]}\n');
  const before = contentsOf(join(lake, 'r'));
  await infer(to, 'b.json', '{"n":3,"tags":["d"]}\n{"n":4,"tags":["e"]}\n');
  t.has(contentsOf(join(lake, 'r')), before);
  t.match(filesIn(join(lake, 'r')), [/^part-.*\.parquet$/, /^part-.*\.parquet$/]);
  t.same(await rowsOf(to, 'SELECT r._id, n, value FROM r JOIN r__tags ON _parent_id = r._id'), [
    '1|1|a',
    '1|1|b',
    '2|2|c',
    '3|3|d',
    '4|4|e',
  ]);
  t.same(await rowsOf(to, 'SELECT _id FROM r__tags'), ['1', '2', '3', '4', '5']);

  const all = contentsOf(lake);
  t.match(await infer(to, 'c.json', '{"n":3,"tags":["d"]}\n{"n":4,"tags":["e"]}\n'), { read: 0, resumed: 2 });
  t.strictSame(contentsOf(lake), all, 'a skipped file changes nothing');
});

lakeTest('when an inferred schema changes, all the files get the new one', async (t, to, lake) => {
  const xml = (...records) => `<d>${records.map((inner) => `<r>${inner}</r>`).join('')}</d>`;
  await infer(to, 'a.xml', xml('<n>1.50</n><t>a</t>', '<n>2.00</n><t>b</t>'));
  await infer(to, 'b.xml', xml('<n>3.25</n><t>c</t>', '<n>4.00</n>'));
  await infer(to, 'c.xml', xml('<n>n/a</n><t>d</t><t>e</t><fresh>x</fresh>', '<n>5</n>'));
  const rows = (await tableIn(lake, 'r')).map(({ n, fresh }) => `${n} ${fresh}`).sort();
  t.strictSame(rows, ['1.50 null', '2.00 null', '3.25 null', '4.00 null', '5 null', 'n/a x']);
  t.same(await rowsOf(to, 'SELECT n, value FROM r JOIN r__t ON _parent_id = r._id'), [
    '1.50|a',
    '2.00|b',
    '3.25|c',
    'n/a|d',
    'n/a|e',
  ]);
});

lakeTest('a reference is checked against the published rows of its parent', async (t, to) => {
  await loadInto(to, ITEMS, [{ id: 1 }]);
  const notes = { notes: { columns: { item: { path: 'id', type: 'integer', references: 'items.id' } } } };
  t.match(await loadInto(to, notes, [{ id: 1 }, { id: 2 }]), { loaded: 1, rejected: 1 });
  t.same(await rowsOf(to, 'notes'), ['1']);
});

tap.test('after a crash at any step of publishing, the same command leaves each row once', FULL_ONLY, async (t) => {
  const tables = { ...LOG, items: { ...ITEMS.items, where: 'id' } };
  const first = inputOf([{ id: 1, v: 'a' }]);
  const second = inputOf([{ id: 1, v: 'b' }, { id: 'bad' }]);
  const loaded = folder();
  await loadInto(`parquet:${loaded}`, tables, first);
  // The short form has one crash, while the files move.
  const [least, most] = LONG ? [0, Infinity] : [13, 13];
  for (let steps = least, done = false; !done && steps <= most; steps++) {
    const to = `parquet:${folder()}`;
    cpSync(loaded, to.slice('parquet:'.length), { recursive: true });
    done = await crashAfter(steps, () => loadInto(to, tables, second));
    if (steps === 13) t.ok(filesIn(to.slice('parquet:'.length)).includes('_etl/loading/journal'), 'it is committing');
    await loadInto(to, tables, second);
    t.same([await rowsOf(to, 'log'), await rowsOf(to, 'items'), await rejectedIn(to)], [['1|a', '1|b'], ['1|b'], [1]]);
    t.same(
      filesIn(to.slice('parquet:'.length)).filter((path) => /^_etl\/.*\//.test(path)),
      [],
    );
  }
});

lakeTest('a killed load has published nothing, and resumes from its last batch', async (t, to, lake) => {
  const xml = xmlOf(times(6000, (id) => ({ id, v: `value ${id}` })));
  const metrics = ['--metrics-port', '0'];
  const { child, ended } = start(['--pipeline', pipelineOf(LOG), '--to', to, '--batch-size', '1000', ...metrics]);
  let said = '';
  child.stderr.on('data', (text) => (said += text));
  child.stdin.write(xml.slice(0, xml.length / 2));
  await until(async () => /outcome="loaded"} [1-9]/.test(await (await fetch(/http\S+/.exec(said)[0])).text()));
  child.kill('SIGKILL');
  await ended;
  t.same(filesIn(join(lake, 'log')), []);
  const { read, resumed } = await loadInto(to, LOG, Readable.from([xml]));
  t.ok(resumed > 0);
  t.equal(read + resumed, 6000);
  t.same(await rowsOf(to, 'SELECT COUNT(*), COUNT(DISTINCT id) FROM log'), ['6000|6000']);
});

lakeTest('its loads can be listed, and its rejects replayed', async (t, to) => {
  await loadInto(to, LOG, [{ id: 1 }, { id: 'x2' }]);
  const loads = await History.use(to, async ({ loads, rejectCounts }) =>
    loads.map(({ id, state }) => [state, rejectCounts.get(id)]),
  );
  t.same(loads, [['finished', 1]]);
  const fixed = { log: { columns: { id: { type: 'integer', clean: { extract: '\\d+' } }, v: {} } } };
  t.match(await replay({ to, pipeline: pipelineOf(fixed) }), { loaded: 1 });
  t.same([await rowsOf(to, 'log'), await rejectedIn(to)], [['1|NULL', '2|NULL'], []]);
});

lakeTest('it leaves other tools’ files alone, and refuses a newer format', async (t, to, lake) => {
  file('log/part-00000.parquet', 'theirs', lake);
  await t.rejects(loadInto(to, LOG, [{ id: 1 }]), { code: 'ETL_SCHEMA', message: /no load wrote/ });
  t.equal(readFileSync(join(lake, 'log/part-00000.parquet'), 'utf8'), 'theirs');
  mkdirSync(join(lake, '_etl'), { recursive: true });
  writeFileSync(join(lake, '_etl/manifest.json'), '{"format_version": 2}');
  await t.rejects(loadInto(to, ITEMS, [{ id: 1 }]), { code: 'ETL_VERSION' });
});

tap.test('no name of a table or of the folder leads elsewhere', async (t) => {
  const parent = folder();
  const lake = join(parent, "it's [a] lake*?");
  for (const v of ['a', 'b']) await loadInto(`parquet:${lake}`, { '../x': ITEMS.items }, [{ id: 1, v }]);
  t.strictSame(await tableIn(lake, '%2e.%2fx'), [{ id: 1, v: 'b' }]);
  t.same(
    filesIn(parent).filter((path) => !path.startsWith("it's")),
    [],
  );
});

tap.test('in S3, keys are upserted across loads and a finished file is skipped', NEEDS_S3, async (t) => {
  const s3 = await startS3();
  t.teardown(s3.stop);
  Object.assign(process.env, s3.env);
  const to = `${s3.url}/my/lake`;
  const first = inputOf([
    { id: 1, v: 'a', tag: 'x' },
    { id: 2, v: 'b' },
  ]);
  await loadInto(to, FILMS, first);
  t.match(await loadInto(`${to}/`, FILMS, first), { read: 0 });
  await loadInto(to, FILMS, [{ id: 1, v: 'c', tag: ['y', 'x'] }]);
  const rows = async (table) =>
    (await tableInS3(s3, `my/lake/${table}`)).map((row) => Object.values(row).join('|')).sort();
  const labels = Object.fromEntries((await rows('labels')).map((row) => row.split('|')));
  t.same(await rows('films'), ['1|c', '2|b']);
  t.same(
    (await rows('tags')).map((row) => labels[row.split('|')[1]]),
    ['x', 'y'],
  );
  t.same(Object.values(labels), ['x', 'y']);
});
