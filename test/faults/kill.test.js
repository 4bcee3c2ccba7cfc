import tap from 'tap';
import { query } from '../support/clients.js';
import {
  command,
  DATABASES,
  emptyDatabase,
  FULL,
  FULL_ONLY,
  LONG,
  needs,
  needsAll,
  onEachDatabase,
  start,
} from '../support/harness.js';
import { countOf, inputOf, loadInto, LOG, pipelineOf, rowsOf, times, xmlOf } from '../support/loading.js';
import { holding, SERVERS, waiters } from '../support/sessions.js';
import { until } from '../support/until.js';
import { COUNT, killAndResume, killWhileWaiting } from './killing.js';
import { checkTarget, TABLES, workload } from './workload.js';

const pipeline = pipelineOf(TABLES);
const SCENARIOS = LONG
  ? [...DATABASES.map((kind) => [kind]), DATABASES].flatMap((kinds) =>
      ['file', 'pipe'].flatMap((source) => ['upsert', 'overwrite'].map((write) => [kinds, source, write])),
    )
  : [[DATABASES, 'pipe', 'upsert'], ...(FULL ? [[DATABASES.toReversed(), 'file', 'overwrite']] : [])];

for (const [kinds, source, write] of SCENARIOS) {
  tap.test(`${kinds.join(' + ')}: kills during the ${write} of a ${source}`, needs(...kinds), async (t) => {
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

tap.test(
  'kills leave each section once, with its header, its trailer and its records',
  needsAll(FULL_ONLY, needs(...DATABASES)),
  async (t) => {
    const perBatch = 20;
    const line = (n) => `<line><n>${n % 5 === 4 ? '&' : n}</n></line>`;
    const batch = (id) =>
      `<batch id="${id}">${times(perBatch, (n) => line(id * perBatch + n)).join('')}<last>${(id + 1) * perBatch - 2}</last></batch>`;
    const input = `<d day="1">${times(COUNT / perBatch, batch).join('\n')}</d>`;
    const targets = await Promise.all(DATABASES.map(emptyDatabase));
    await killAndResume(t, { words: ['--record', 'line', '--envelope'], input, targets });
    const joined = `SELECT b.id, b.last - MAX(n), COUNT(*) FROM line JOIN batch b ON b._id = _batch_id
    JOIN d ON d._id = b._parent_id GROUP BY b.id, b.last`;
    for (const target of targets) {
      t.same(await rowsOf(target, joined), times(COUNT / perBatch, (id) => `${id}|0|16`).sort());
      t.same([await countOf(target, 'd'), await countOf(target, 'batch')], [1, COUNT / perBatch]);
    }
  },
);

const CONSTRAINT_STEPS = [
  ['primary keys', 'postgres', 'SELECT * FROM casts', /^LOCK TABLE/],
  ['foreign keys', 'postgres', 'LOCK tags IN ROW EXCLUSIVE MODE', /ADD CONSTRAINT/],
  ['foreign keys', 'mysql', 'SELECT * FROM tags', /ADD CONSTRAINT/],
  ['indexes', 'mysql', 'SELECT * FROM films', /CREATE INDEX/],
];
for (const [what, kind, lock, sql] of CONSTRAINT_STEPS) {
  onEachDatabase(
    `a kill while ${what} are being added`,
    async (t, to) => {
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
    },
    { kinds: [kind], ...FULL_ONLY },
  );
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
