import { readdirSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import tap from 'tap';
import { startProxy } from '../faults/proxy.js';
import { connect, query } from '../support/clients.js';
import { command, emptyDatabase, file, folder, needs, onEachDatabase, server, start } from '../support/harness.js';
import { countOf, LOG, pipelineOf, rowsOf, times, xmlOf } from '../support/loading.js';
import { until } from '../support/until.js';
import { deliver, drained, filesIn, logOf, watching } from './support.js';

// Much of their time is spent waiting to try again.
tap.jobs = 3;

const COUNTS = 'SELECT COUNT(*), COUNT(DISTINCT id) FROM log';
const recordsOf = (from, count) => xmlOf(times(count, (n) => ({ id: from + n, v: 'x' })));

onEachDatabase(
  'files wait while the database is down, also at the start and in a commit',
  async (t, direct) => {
    let [down, cutsCommit] = [true, false];
    const proxy = await startProxy(direct, (text, session) => {
      if (down) return 'request';
      session.wrote ||= text.includes('INSERT INTO _etl_ranges');
      if (!cutsCommit || !session.wrote || !text.includes('COMMIT')) return undefined;
      [down, cutsCommit] = [true, false];
      return 'reply';
    });
    t.teardown(proxy.close);
    const inbox = folder();
    times(3, (n) => deliver(inbox, `${n}.xml`, recordsOf(10 * n, 10), 10 - n));
    const { daemon, files, lines } = await watching(t, inbox, { to: proxy.url, table: 'log', batchSize: 5 });
    await until(() => lines.some(({ message }) => message.startsWith('0.xml waits')));
    t.same([daemon.backlog.length, Boolean(daemon.unready)], [3, true]);

    [down, cutsCommit] = [false, true];
    await until(() => lines.filter(({ level }) => level === 'error').length === 2);
    t.same(filesIn(inbox), ['0.xml', '1.xml', '2.xml']);
    down = false;
    await until(() => files.loaded === 3);
    t.same([await rowsOf(direct, COUNTS), files.failed, daemon.unready], [['30|30'], 0, undefined]);
  },
  { kinds: ['postgres', 'mysql'] },
);

tap.test('--once gives up on a target that stays down, and leaves the file', needs('postgres'), async (t) => {
  const proxy = await startProxy(server('postgres').url, () => 'request');
  t.teardown(proxy.close);
  const inbox = folder();
  file('a.csv', 'id\n1\n', inbox);
  await t.rejects(drained(t, inbox, { to: proxy.url }, { retrySeconds: 0.1 }), { code: 'ETL_CONNECTION' });
  t.same(filesIn(inbox), ['a.csv']);
});

tap.test('an inbox that goes away is reported, and is watched again when it is back', async (t) => {
  const inbox = folder();
  const { daemon, files } = await watching(t, inbox, { to: 'null' }, { interval: 0.05 });
  await until(() => !daemon.unready);
  renameSync(inbox, `${inbox}-away`);
  t.match(await until(() => daemon.unready), 'there is no such folder');
  file('a.csv', 'id\n1\n', inbox);
  await until(() => files.loaded === 1);
  t.equal(daemon.unready, undefined);
});

tap.test('after kill -9 a file resumes in its middle, and SIGTERM lets it finish', needs('postgres'), async (t) => {
  const [inbox, to] = [folder(), await emptyDatabase('postgres')];
  // Row 10 waits for one lock, and row 20 for another.
  await query(
    to,
    `CREATE TABLE log (id integer, v text);
     CREATE FUNCTION gate() RETURNS trigger LANGUAGE plpgsql AS
       'BEGIN PERFORM pg_advisory_xact_lock(NEW.id); RETURN NEW; END';
     CREATE TRIGGER gate BEFORE INSERT ON log FOR EACH ROW EXECUTE FUNCTION gate()`,
  );
  const gate = await connect(to);
  t.teardown(gate.close);
  await gate.query('SELECT pg_advisory_lock(10), pg_advisory_lock(20)');
  deliver(inbox, 'a.xml', recordsOf(0, 30), 10);
  deliver(inbox, 'b.xml', recordsOf(30, 30));
  const words = ['watch', inbox, '--to', to, '--pipeline', pipelineOf(LOG), '--batch-size', '10', '--settle', '0'];

  const killed = start(words);
  await until(async () => (await countOf(to, 'log')) === 10);
  killed.child.kill('SIGKILL');
  await killed.ended;
  await gate.query('SELECT pg_advisory_unlock(10)');

  const { child, ended } = start(words);
  let said = '';
  child.stderr.on('data', (text) => (said += text));
  await until(async () => (await countOf(to, 'log')) === 20);
  child.kill('SIGTERM');
  await until(() => said.includes('Stopping'));
  await gate.query('SELECT pg_advisory_unlock(20)');
  const { status, stderr } = await ended;
  t.same([status, await rowsOf(to, COUNTS), filesIn(inbox)], [0, ['30|30'], ['b.xml', 'done/a.xml']]);
  t.match(
    logOf(stderr).filter((line) => line.file),
    [{ resumed: 10 }, { level: 'info', outcome: 'loaded', read: 20 }],
  );
  t.notMatch(stderr, new URL(to).password);
});

tap.test('a file that kills the process five times is failed', async (t) => {
  const inbox = folder();
  const module = file(
    'fatal.mjs',
    "export const check = (v) => (v === 'fatal' ? process.kill(process.pid, 'SIGKILL') : v);",
  );
  const pipeline = pipelineOf({ log: { columns: { v: { clean: [{ function: `${module}#check` }] } } } });
  deliver(inbox, 'fatal.xml', xmlOf([{ v: 'fatal' }]), 10);
  deliver(inbox, 'good.xml', xmlOf([{ v: 'good' }]));
  const words = ['watch', inbox, '--once', '--settle', '0', '--to', 'null', '--pipeline', pipeline, '--json'];
  for (let crashes = 0; crashes < 5; crashes++) t.equal((await command(words)).signal, 'SIGKILL');
  t.match(await command(words), { status: 3, summary: { loaded: 1, files: { loaded: 1, failed: 1 } } });
  t.match(readFileSync(join(inbox, 'failed/fatal.xml.error.txt'), 'utf8'), 'ETL_CRASHED');
  t.same(readdirSync(inbox), ['done', 'failed']);
});

tap.test('an error in the set-up ends the daemon at its start, before it fails any file', async (t) => {
  const inbox = folder();
  file('a.csv', 'id\n1\n', inbox);
  await t.rejects(drained(t, inbox, { to: 'nowhere' }), { code: 'ETL_USAGE' });
  await t.rejects(drained(t, inbox, { to: 'null', pipeline: 'movis' }), { code: 'ETL_PIPELINE' });
  await t.rejects(drained(t, inbox, { to: 'null' }, { schedule: '61 * * * *' }), /is not a schedule/);
  const { status, stderr } = await command(['watch', join(inbox, 'missing')]);
  t.match([status, logOf(stderr)], [2, [{ level: 'error', code: 'ETL_USAGE', msg: /no such folder/ }]]);
  t.same(filesIn(inbox), ['a.csv']);
});
