import {
  appendFileSync,
  existsSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import tap from 'tap';
import { FileTracker } from '../../dist/watch/file-tracker.js';
import { readRules } from '../../dist/watch/rules.js';
import { load } from '../../dist/index.js';
import { query } from '../support/clients.js';
import { emptyDatabase, file, folder, needs, onEachDatabase } from '../support/harness.js';
import { countOf, ITEMS, LOG, pipelineOf, rowsOf, times, xmlOf } from '../support/loading.js';
import { SERVERS } from '../support/sessions.js';
import { until } from '../support/until.js';
import { deliver, drained, filesIn, SMALL, watching } from './support.js';

tap.jobs = 2;

const onEachServer = (name, body) => onEachDatabase(name, body, SERVERS);
const csvOf = (from, count) => `id,v\n${times(count, (n) => `${from + n},row ${from + n}\n`).join('')}`;

tap.test('routine notices are logged as debug, and any other as info, whatever their wording', async (t) => {
  const inbox = folder();
  const name = 'a is loaded already.xml';
  deliver(inbox, name, '<d><title>x</title><r><id>1</id></r><r><id>2</id></r></d>');
  const { lines } = await drained(t, inbox, { to: 'null', envelope: false });
  const levelOf = (pattern) => lines.find(({ message }) => pattern.test(message)).level;
  t.same([levelOf(/^Reading /), levelOf(/has content outside its records/)], ['debug', 'info']);
});

onEachDatabase('files apply oldest first, and end in done/ or failed/', async (t, to) => {
  const inbox = folder();
  const names = ['e.xml', 'bad.xml', 'c.xml', 'b.xml', 'copy.xml'];
  const contents = ['1st', 'bad', '2nd', '3rd', '3rd'].map((v) => xmlOf([{ id: 1, v }]));
  names.forEach((name, n) => deliver(inbox, name, n === 1 ? '<d><r><id>' : contents[n], 100 - n));
  const ignored = ['.hidden.xml', 'README.md', 'sub/x.xml', 'x.xml.part', 'x.xml.tmp'];
  for (const name of ignored) file(name, xmlOf([{ id: 2 }]), inbox);

  const { files, lines } = await drained(t, inbox, { to, pipeline: pipelineOf(ITEMS) });
  t.same(await rowsOf(to, 'items'), ['1|3rd']);
  t.same(
    lines.flatMap(({ outcome, file }) => (outcome ? [file] : [])),
    names,
  );
  t.same(files, { loaded: 3, skipped: 1, failed: 1 });
  const done = ['b', 'c', 'copy', 'e'].map((name) => `done/${name}.xml`);
  t.same(filesIn(inbox), [...ignored, ...done, 'failed/bad.xml', 'failed/bad.xml.error.txt'].sort());
  const note = readFileSync(join(inbox, 'failed/bad.xml.error.txt'), 'utf8');
  t.match(note, /code: ETL_CORRUPT\nreason: .*ends inside.*\nhint: .*truncated.* move it back/);
  t.notMatch(note, 'command');
});

onEachServer('in.csv is replaced by another of the same name, size and header', async (t, to) => {
  const inbox = folder();
  const { files } = await watching(t, inbox, { to }, { interval: 3600 });
  const contents = ['id,v\n1,a\n', 'id,v\n2,b\n', '\0\0\0\0 1', '\0\0\0\0 2'];
  for (const [n, content] of contents.entries()) {
    deliver(inbox, 'in.csv', content);
    await until(() => files.loaded + files.failed > n);
  }
  t.same(await rowsOf(to, 'SELECT id, v FROM "in"'), ['1|a', '2|b']);
  const kept = filesIn(inbox).filter((path) => path.endsWith('.csv'));
  t.same(kept.map((path) => readFileSync(join(inbox, path), 'utf8')).sort(), contents.toSorted());
  t.equal(filesIn(inbox).length, 6);
});

tap.test('a name that is not UTF-8 is reported, and blocks no other file', async (t) => {
  const inbox = folder();
  writeFileSync(Buffer.concat([Buffer.from(inbox), Buffer.from('/caf\xE9.csv', 'latin1')]), csvOf(1, 1));
  await t.rejects(load({ inputs: [inbox], to: 'null' }), { code: 'ETL_NO_INPUT', hint: /not UTF-8, rename/ });
  deliver(inbox, 'real\uFFFD.csv', csvOf(1, 1));
  const { files, lines } = await drained(t, inbox, { to: 'null' });
  t.equal(files.loaded, 1);
  const warnings = lines.filter(({ level }) => level === 'warn').map(({ message }) => message);
  t.same(warnings, ['Leaving caf\uFFFD.csv alone, since its name is not UTF-8. Rename it.']);
});

tap.test('a link that cannot be followed fails, and blocks no other file', async (t) => {
  const inbox = folder();
  symlinkSync('x'.repeat(300), join(inbox, 'link.csv'));
  deliver(inbox, 'real.csv', csvOf(1, 1));
  t.same((await drained(t, inbox, { to: 'null' })).files, { loaded: 1, skipped: 0, failed: 1 });
  t.same(readdirSync(join(inbox, 'failed')).sort(), ['link.csv', 'link.csv.error.txt']);
});

tap.test('a file is complete when it has been the same for the settling time, or its marker says so', async (t) => {
  const entry = (size, modified) => ({ path: '', size, modified, version: `${size}@${modified}` });
  const due = (tracker, now) => tracker.due(now).map(({ name }) => name);
  const usual = new FileTracker(2000);
  usual.observe('a', entry(1, 1), 0);
  usual.observe('a', entry(2, 2), 1900);
  usual.observe('a', entry(2, 2), 3000);
  t.same([due(usual, 3899), due(usual, 3900)], [[], ['a']]);
  usual.observe('a.done', entry(0, 1), 1900);
  t.same(due(usual, 1900), [], 'a marker from before the last write says nothing');
  usual.observe('a.done', entry(0, 2), 1900);
  t.same(due(usual, 1900), ['a']);

  const strict = new FileTracker(2000, '.fin');
  strict.observe('newer', entry(1, 9), 0);
  strict.observe('older', entry(1, 8), 100);
  t.same(due(strict, 1e9), []);
  for (const name of ['newer.fin', 'older.fin']) strict.observe(name, entry(0, 0), 100);
  t.same([due(strict, 2000), due(strict, 2100)], [[], ['older', 'newer']]);
});

onEachServer('a file that is still growing at the start is loaded once, and whole', async (t, to) => {
  const inbox = folder();
  const path = file('log.csv', 'id,v\n', inbox);
  utimesSync(path, 1, 1);
  const { daemon, files, ended } = await watching(t, inbox, { to }, { once: true });
  // The file gains a line just before each of the daemon's first checks of it.
  const stat = daemon.inbox.stat.bind(daemon.inbox);
  let lines = 0;
  daemon.inbox.stat = (name) => (lines < 8 && appendFileSync(path, `${lines++},a value\n`), stat(name));
  await ended;
  t.same([files.loaded, await countOf(to, 'log'), await countOf(to, '_etl_ranges')], [1, 8, 1]);
});

onEachServer('markers go with their files, and loaded files may be deleted or kept', async (t, to) => {
  const inbox = folder();
  for (const name of ['a.csv', 'b.csv']) file(name, `id,v\n1,${name}\n`, inbox);
  file('a.csv.fin', '', inbox);
  await drained(t, inbox, { to, table: 'log' }, { marker: '.fin', settle: 3600, after: 'delete' });
  t.same(filesIn(inbox), ['b.csv']);
  for (const outcome of ['loaded', 'skipped']) {
    t.equal((await drained(t, inbox, { to, table: 'log' }, { after: 'keep' })).files[outcome], 1);
  }
  t.same([filesIn(inbox), await rowsOf(to, 'SELECT v FROM log')], [['b.csv'], ['a.csv', 'b.csv']]);
});

/** Changes the file once, when the load checks it for the `nth` time. */
function changingAt(nth, change) {
  let checks = 0;
  return (loadFile) => (options, how) =>
    loadFile({ ...options, verify: () => (++checks === nth && change(), options.verify()) }, how);
}

for (const [when, nth] of [
  ['between its batches', 2],
  ['after its last batch', 4],
]) {
  onEachServer(`a file that grows ${when} is not marked finished, and is resumed`, async (t, to) => {
    const inbox = folder();
    const path = file('log.csv', csvOf(0, 30), inbox);
    const wrap = changingAt(nth, () => appendFileSync(path, '30,late\n'));
    const { lines } = await drained(t, inbox, { to, batchSize: 10 }, { wrap });
    t.match(lines.map(({ message }) => message).join('\n'), /log.csv has changed[^]*Resuming/);
    t.same(await rowsOf(to, 'SELECT COUNT(*), COUNT(DISTINCT id) FROM log'), ['31|31']);
    t.same([await rowsOf(to, 'SELECT state FROM _etl_loads'), filesIn(inbox)], [['finished'], ['done/log.csv']]);
  });
}

onEachServer('a file whose committed part is rewritten fails, and blocks no later file', async (t, to) => {
  const inbox = folder();
  const path = file('log.csv', csvOf(0, 30), inbox);
  const altered = csvOf(0, 30).replace('row 15', 'mended');
  const route = { to, batchSize: 10, writeConcurrency: 1 };
  await drained(t, inbox, route, { wrap: changingAt(3, () => writeFileSync(path, altered)) });
  t.match(readFileSync(join(inbox, 'failed/log.csv.error.txt'), 'utf8'), /ETL_CHANGED\n.*\nhint: (?!.*--reload).*stay/);
  t.equal(await countOf(to, 'log'), 20);
  file('log.csv', altered, inbox);
  await drained(t, inbox, route);
  t.equal(await countOf(to, 'log'), 50);
});

tap.test('a file that takes the name of one just loaded is not moved in its place', async (t) => {
  const inbox = folder();
  deliver(inbox, 'a.csv', csvOf(0, 1), 10);
  let replaced = false;
  const wrap = (loadFile) => (options, how) =>
    loadFile(options, how).finally(() => replaced || ((replaced = true), deliver(inbox, 'a.csv', csvOf(1, 2))));
  const { daemon } = await drained(t, inbox, { to: 'null' }, { wrap });
  t.same([daemon.activity.counts.loaded, filesIn(inbox)], [3, ['done/a.csv']]);
});

tap.test('listings find what no event reports', async (t) => {
  const inbox = folder();
  const { files, daemon } = await watching(t, inbox, { to: 'null' }, { interval: 0.05 });
  await until(() => !daemon.unready);
  daemon.discovery.watcher.close();
  deliver(inbox, 'a.csv', csvOf(0, 1));
  t.ok(await until(() => files.loaded === 1));
});

onEachDatabase(
  'two daemons share an inbox without creating duplicates',
  async (t, to, kind) => {
    const inbox = folder();
    const content = (n) => xmlOf(times(3, (row) => ({ id: 3 * n + row, v: 'x' })));
    times(20, (n) => file(`${n}.xml`, content(n), inbox));
    const route = kind === 'mysql' ? { to, pipeline: pipelineOf(LOG) } : { to, table: 'log' };
    const both = await Promise.all([drained(t, inbox, route), drained(t, inbox, route)]);
    t.same(await rowsOf(to, 'SELECT COUNT(*), COUNT(DISTINCT id) FROM log'), ['60|60']);
    t.same(filesIn(inbox), times(20, (n) => `done/${n}.xml`).sort());
    t.same(
      both.flatMap(({ lines }) => lines.filter(({ level }) => level === 'error')),
      [],
    );
  },
  SERVERS,
);

tap.test('rules route names, and a file holds up only those with its tables', needs('postgres'), async (t) => {
  const [inbox, first, second] = [folder(), await emptyDatabase('postgres'), await emptyDatabase('postgres')];
  const rules = [
    { match: 'items-*', pipeline: pipelineOf(ITEMS) },
    { match: ['*.csv', '*.tsv'], table: 'log', key: 'id', to: second },
  ];
  const path = file('rules.yaml', JSON.stringify({ rules }));
  deliver(inbox, 'items-1.xml', xmlOf([{ id: 1, v: 'old' }]), 30);
  deliver(inbox, 'items-2.xml', xmlOf([{ id: 1, v: 'new' }]), 20);
  deliver(inbox, 'a.csv', csvOf(0, 2), 10);
  deliver(inbox, 'other.json', '{}');
  const wrap = (loadFile) => async (options, how) => {
    if (options.inputs[0].name.endsWith('items-1.xml')) await until(() => existsSync(join(inbox, 'done/a.csv')));
    return loadFile(options, how);
  };
  await drained(t, inbox, {}, { rules: await readRules(path, { ...SMALL, to: first, table: 'unused' }), wrap });
  t.same([await rowsOf(first, 'items'), await countOf(second, 'log')], [['1|new'], 2]);
  t.ok(statSync(join(inbox, 'other.json')).isFile());
  const mistyped = file('rules.yaml', 'rules:\n  - match: a\n    pipline: movies\n');
  await t.rejects(readRules(mistyped, {}), { message: /line 3.*"pipline"/, hint: /pipeline/ });
});

onEachServer('no more files are loaded at once than --concurrency allows', async (t, to) => {
  const inbox = folder();
  for (const name of 'abcde') file(`${name}.csv`, csvOf(0, 1), inbox);
  let [underway, most] = [0, 0];
  const wrap = (loadFile) => async (options, how) => {
    most = Math.max(most, ++underway);
    await until(() => most >= 3);
    return loadFile(options, how).finally(() => underway--);
  };
  t.same([(await drained(t, inbox, { to }, { concurrency: 3, wrap })).files.loaded, most], [5, 3]);
});

onEachServer('an idle daemon holds nothing that a load or a user needs', async (t, to) => {
  const inbox = folder();
  const { files } = await watching(t, inbox, { to, table: 'log' });
  for (const n of [0, 1]) {
    deliver(inbox, `${n}.csv`, csvOf(n, 1));
    await until(() => files.loaded > n);
  }
  await load({ inputs: [file('x.csv', csvOf(2, 1))], to, table: 'log', ...SMALL });
  t.equal(await countOf(to, 'log'), 3);
  await query(to, 'DROP TABLE log');
  deliver(inbox, '0.csv', csvOf(0, 1));
  await until(() => files.loaded === 3);
  t.equal(await countOf(to, 'log'), 1);
});
