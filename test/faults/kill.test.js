// kill -9, then the same command. With ETL_LONG=1 there are over 100 kills; ETL_SEED picks other moments.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import tap from 'tap';
import { query } from '../support/clients.js';
import { command, DATABASES, emptyDatabase, folder, needs, onEachDatabase, start } from '../support/harness.js';
import { countOf, inputOf, loadInto, LOG, pipelineOf, rowsOf, times, until, xmlOf } from '../support/loading.js';
import { holding, SERVERS, waiters } from '../support/sessions.js';
import { checkTarget, LONG, seeded, TABLES, workload } from './workload.js';

const KILLS = LONG ? 7 : 2;
const COUNT = LONG ? 600 : 200;
const below = seeded();
const pipeline = pipelineOf(TABLES);

/** The rejects that the command has copied to files tell how far it is, even while it has DuckDB to itself. */
function recordsDone(rejects) {
  const texts = existsSync(rejects) ? readdirSync(rejects).map((name) => readFileSync(join(rejects, name))) : [];
  return 5 * (texts.join('').split('\n').length - 1);
}

/** Kills the command `KILLS` times on its way through `COUNT` records, and then lets it finish. */
async function killAndResume(t, { words, input = '', targets, afterKill }) {
  const rejects = join(folder(), 'rejects');
  const all = [...words, '--batch-size', '15', '--bad-records-path', rejects, ...targets.flatMap((to) => ['--to', to])];
  let hits = 0;
  for (let kill = 0; kill < KILLS; kill++) {
    const moment = Math.max(recordsDone(rejects), ((kill + below(100) / 100) * 0.6 * COUNT) / KILLS);
    const { child, ended } = start(all);
    child.stdin.end(input);
    await until(() => recordsDone(rejects) > moment || child.exitCode !== null);
    await setTimeout(below(30));
    child.kill('SIGKILL');
    const { signal, stderr } = await ended;
    t.notMatch(stderr, /^error/m);
    const running = await countOf(targets[0], "_etl_loads WHERE state = 'running'");
    if (signal === 'SIGKILL' && running === 1) hits++;
    await afterKill?.();
  }
  t.equal(hits, KILLS, 'every kill hits a load in progress');
  const { status, summary, stderr } = await command([...all, '--json'], { input });
  t.equal(status, 3, 'the last run ends, with records set aside', { stderr });
  t.ok(summary.targets[0].resumed > 0);
  for (const { read, resumed } of summary.targets) t.equal(read + resumed, COUNT);
}

const SCENARIOS = LONG
  ? [...DATABASES.map((kind) => [kind]), DATABASES].flatMap((kinds) =>
      ['file', 'pipe'].flatMap((source) => ['upsert', 'overwrite'].map((write) => [kinds, source, write])),
    )
  : [
      [DATABASES, 'pipe', 'upsert'],
      [DATABASES.toReversed(), 'file', 'overwrite'],
    ];
const skipWithout = (kinds) => ({ skip: kinds.map((kind) => needs(kind).skip).find(Boolean) });

for (const [kinds, source, write] of SCENARIOS) {
  tap.test(`${kinds.join(' + ')}: kills during the ${write} of a ${source}`, skipWithout(kinds), async (t) => {
    const { records, expected } = workload(COUNT);
    const targets = await Promise.all(kinds.map(emptyDatabase));
    const words = ['--pipeline', pipeline, '--write', write];
    const run = source === 'pipe' ? { words, input: xmlOf(records) } : { words: [inputOf(records), ...words] };
    if (write === 'overwrite') {
      await loadInto(targets, TABLES, [{ id: -1, v: 'old', star: 'old', tag: 'old' }, { id: 'bad' }]);
      run.afterKill = async () => t.same(await rowsOf(targets[0], 'log'), ['-1|old'], 'readers see the old rows');
    }
    await killAndResume(t, { ...run, targets });
    for (const target of targets) await checkTarget(t, target, expected);
  });
}

/** Kills the command while the server holds up a statement like `sql`, and runs it again before letting that go on. */
async function killWhileWaiting(t, to, { first, again, blocker, sql }) {
  const victim = await until(async () => (await waiters(to)).find((waiter) => sql.test(waiter.sql)));
  first.child.kill('SIGKILL');
  t.equal((await first.ended).signal, 'SIGKILL', `killed during ${victim.sql}`);
  let ended = false;
  const second = again().finally(() => (ended = true));
  await until(async () => ended || (await waiters(to)).some(({ id }) => id !== victim.id));
  await blocker.close();
  return second;
}

const CONSTRAINT_STEPS = [
  ['primary keys', 'postgres', 'SELECT * FROM casts', /^LOCK TABLE/],
  ['foreign keys', 'postgres', 'LOCK tags IN ROW EXCLUSIVE MODE', /ADD CONSTRAINT/],
  ['foreign keys', 'mysql', 'SELECT * FROM tags', /ADD CONSTRAINT/],
  ['indexes', 'mysql', 'SELECT * FROM films', /CREATE INDEX/],
];
for (const [what, kind, lock, sql] of CONSTRAINT_STEPS) {
  tap.test(`${kind}: a kill while ${what} are being added`, needs(kind), async (t) => {
    const to = await emptyDatabase(kind);
    const { records, expected } = workload(1000);
    const [input, words] = [xmlOf(records), ['--pipeline', pipeline, '--to', to]];
    const first = start(words);
    first.child.stdin.write(input);
    await until(() => query(to, 'SELECT * FROM log'));
    const blocker = await holding(to, lock);
    first.child.stdin.end();
    const again = () => command(words, { input });
    t.match(await killWhileWaiting(t, to, { first, again, blocker, sql }), { status: 3 });
    await checkTarget(t, to, expected);
  });
}

onEachDatabase(
  'a kill while an overwrite moves its rows in leaves the old ones',
  async (t, to) => {
    const { records, expected } = workload(50);
    await loadInto(to, TABLES, [{ id: -1, v: 'old' }]);
    const blocker = await holding(to, 'SELECT * FROM films FOR UPDATE');
    const words = [inputOf(records), '--pipeline', pipeline, '--to', to, '--write', 'overwrite'];
    const first = start(words);
    await until(async () => (await waiters(to)).some(({ sql }) => /^DELETE FROM .films/.test(sql)));
    t.same(await rowsOf(to, 'log'), ['-1|old'], 'a table that it has emptied still shows its rows');
    first.child.kill('SIGKILL');
    await first.ended;
    await blocker.close();
    t.same(await rowsOf(to, 'log'), ['-1|old']);
    t.match(await command(words), { stderr: /loaded already/ });
    await checkTarget(t, to, expected);
  },
  SERVERS,
);

onEachDatabase(
  'a slow commit that outlives its process is not repeated by the next',
  async (t, to) => {
    await query(
      to,
      `CREATE TABLE log (id int, v text); CREATE TABLE gate ();
       CREATE FUNCTION pass() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM FROM gate; RETURN NULL; END';
       CREATE CONSTRAINT TRIGGER slow AFTER INSERT ON log INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION pass()`,
    );
    const blocker = await holding(to, 'LOCK gate');
    const words = [inputOf(times(3, (id) => ({ id }))), '--pipeline', pipelineOf(LOG), '--to', to];
    const run = { first: start(words), again: () => command(words), blocker, sql: /^COMMIT/ };
    t.match(await killWhileWaiting(t, to, run), { status: 0 });
    t.equal(await countOf(to, 'log'), 3);
  },
  { kinds: ['postgres'] },
);
