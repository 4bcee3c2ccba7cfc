import { appendFileSync, copyFileSync, readFileSync, renameSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import tap from 'tap';
import { emptyDatabase, file, folder, needs } from '../support/harness.js';
import { rowsOf, times } from '../support/loading.js';
import { until } from '../support/until.js';
import { drained, filesIn, watching } from './support.js';

const FOLLOW = { follow: true };
const linesOf = (...numbers) => numbers.map((n) => `{"n":${n}}\n`).join('');

// Most of their time is spent waiting for the next poll.
tap.jobs = 6;

/** A test with a folder, a target, and a function that waits until the table `app` has so many rows and lists them. */
function following(name, body) {
  tap.test(name, needs('postgres'), async (t) => {
    const to = await emptyDatabase('postgres');
    const rows = async (count, columns = 'n') => {
      await until(async () => (await rowsOf(to, 'app')).length >= count);
      return rowsOf(to, `SELECT ${columns} FROM app`);
    };
    await body(t, { inbox: folder(), to, rows });
  });
}

following('whole lines are loaded as they come, and a restart goes on after them', async (t, { inbox, to, rows }) => {
  const path = file('app.jsonl', `${linesOf(1)}{"n":2`, inbox);
  const { end } = await watching(t, inbox, { to }, FOLLOW);
  t.same(await rows(1), ['1']);
  appendFileSync(path, `2}\n${linesOf(1)}not json\n`);
  t.same(await rows(3), ['1', '1', '22']);
  await end();
  appendFileSync(path, '{"n":3,"more":"x"}\n');
  file('whole.xml', '<d><r>1</r><r>2</r></d>', inbox);
  await drained(t, inbox, { to }, FOLLOW);
  t.same(await rows(4, 'n, more'), ['1|NULL', '1|NULL', '22|NULL', '3|x']);
  t.same(await rowsOf(to, 'SELECT line FROM _etl_rejects'), ['4']);
  t.same(filesIn(inbox), ['app.jsonl', 'done/whole.xml']);
});

following('a CSV file keeps its header, and a quoted line break may arrive late', async (t, { inbox, to, rows }) => {
  const path = file('app.csv', '\ufeffn;note\r\n1;é\r\n2;"two\r\n', inbox);
  await watching(t, path, { to }, FOLLOW);
  t.same(await rows(1), ['1']);
  appendFileSync(path, 'lines"\r\n');
  await rows(2);
  appendFileSync(path, '3;c\r\n');
  t.same(await rows(3, 'n, note'), ['1|é', '2|two\r\nlines', '3|c']);
  writeFileSync(path, 'note,n\nfour,4\n');
  t.same((await rows(4, 'n, note'))[3], '4|four');
});

following('rotation by renaming loses no line of the old file', async (t, { inbox, to, rows }) => {
  const path = file('app.jsonl', linesOf(1), inbox);
  const { end } = await watching(t, inbox, { to }, FOLLOW);
  await rows(1);
  renameSync(path, `${path}.1`);
  appendFileSync(`${path}.1`, `${linesOf(2)}{"n":3}`);
  writeFileSync(path, linesOf(4));
  await rows(4);
  writeFileSync(`${path}.2.gz`, gzipSync(readFileSync(`${path}.1`)));
  rmSync(`${path}.1`);
  appendFileSync(path, linesOf(5));
  renameSync(path, join(folder(), 'elsewhere'));
  await rows(5);
  await until(async () => (await rowsOf(to, 'SELECT state FROM _etl_loads')).includes('finished'));
  await end();
  await drained(t, inbox, { to }, FOLLOW);
  t.same(await rows(5), ['1', '2', '3', '4', '5']);
});

following('rotation by copying and truncating doubles no line', async (t, { inbox, to, rows }) => {
  const path = file('app.jsonl', linesOf(1, 2), inbox);
  await watching(t, inbox, { to }, FOLLOW);
  await rows(2);
  appendFileSync(path, linesOf(3));
  copyFileSync(path, `${path}.1`);
  truncateSync(path);
  appendFileSync(path, linesOf(4, 5, 6, 7));
  t.same(await rows(7), ['1', '2', '3', '4', '5', '6', '7']);
});

tap.test('a file that is truncated during a load is read from its top', async (t) => {
  const path = file('app.jsonl', linesOf(1, 2));
  let loads = 0;
  const verify = async () => writeFileSync(path, linesOf(3, 4, 5));
  const wrap = (loadFile) => (options, how) => loadFile(loads++ === 0 ? { ...options, verify: verify } : options, how);
  const { daemon } = await watching(t, path, { to: 'null' }, { ...FOLLOW, wrap });
  await until(() => daemon.activity.counts.read > 2);
  t.equal(daemon.activity.counts.read, 5);
});

tap.test('a truncation that may have taken lines away is reported', async (t) => {
  const path = file('app.jsonl', linesOf(1, 2));
  const wrap = (loadFile) => (options, how) => (truncateSync(path), loadFile(options, how));
  const { lines } = await watching(t, path, { to: 'null' }, { ...FOLLOW, wrap });
  const { message } = await until(() => lines.find(({ level }) => level === 'warn'));
  t.match(message, /^app.jsonl was truncated while lines were waiting/);
});

following('files that were rotated while nothing ran apply in order', async (t, { inbox, to, rows }) => {
  const path = file('app.csv', 'n,v\n1,a\n', inbox);
  const route = { to, key: ['n'] };
  await drained(t, inbox, route, FOLLOW);
  appendFileSync(path, '2,old\n');
  renameSync(path, `${path}-20250131`);
  await until(() => new Promise((resolve) => setTimeout(resolve, 10, true)));
  writeFileSync(path, 'n,v\n2,new\n');
  const { daemon } = await drained(t, inbox, route, FOLLOW);
  t.same([await rows(2, 'n, v'), daemon.activity.counts.read], [['1|a', '2|new'], 2]);
});

following('two daemons follow one file', async (t, { inbox, to, rows }) => {
  const path = file('app.jsonl', '', inbox);
  const both = await Promise.all(times(2, () => watching(t, inbox, { to }, FOLLOW)));
  let written = 0;
  await until(() => (appendFileSync(path, linesOf(written++)), written === 60));
  await rows(written);
  await Promise.all(both.map(({ end }) => end()));
  t.same(await rows(written), times(written, String).sort());
});

following(
  'a target without a ledger gets each line once, as does the one beside it',
  async (t, { inbox, to, rows }) => {
    const path = file('app.jsonl', linesOf(1, 2), inbox);
    const { daemon } = await watching(t, inbox, { to: ['null', to] }, FOLLOW);
    await rows(2);
    appendFileSync(path, linesOf(3));
    await until(() => daemon.activity.counts.read >= 3);
    t.same([await rows(3), daemon.activity.counts.read], [['1', '2', '3'], 3]);
  },
);

following('the last line of a file in UTF-16 is not held back', async (t, { inbox, to, rows }) => {
  const path = file('app.jsonl', Buffer.from(`\ufeff${linesOf(1)}`, 'utf16le'), inbox);
  await watching(t, inbox, { to }, FOLLOW);
  await rows(1);
  appendFileSync(path, linesOf(2), 'utf16le');
  t.same(await rows(2), ['1', '2']);
});
