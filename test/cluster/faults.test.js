// Each fault strikes while a worker is in the middle of a range's transaction, and others wait for their turn.
import { gzipSync } from 'node:zlib';
import tap from 'tap';
import { createSink } from '../../dist/sinks/registry.js';
import { checkTarget, seeded, TABLES, workload } from '../faults/workload.js';
import { query } from '../support/clients.js';
import { file, FULL_ONLY, LONG, onEachDatabase, skipFileWithout, start } from '../support/harness.js';
import { needsPrograms } from '../support/programs.js';
import { countOf, inputOf, loadInto, pipelineOf, rowsOf, times, xmlOf } from '../support/loading.js';
import { holding, SERVERS, waiters } from '../support/sessions.js';
import { until } from '../support/until.js';
import { PASSWORDS, startRedis, startWorker, withoutPassword } from './support.js';

const COUNT = 600;
const { records, expected } = workload(COUNT);
const MAPPED = [inputOf(records), '--pipeline', pipelineOf(TABLES)];

await skipFileWithout(FULL_ONLY, needsPrograms('redis-server'));
const redis = await startRedis();
const env = PASSWORDS;
const workers = new Set();
tap.teardown(() => Promise.all([redis.halt(), ...[...workers].map((worker) => worker.stop())]));

async function hire(count = 2) {
  const words = ['--workers', '0', '--stall-seconds', '1', '--metrics-port', '0'];
  const hired = await Promise.all(times(count - workers.size, () => startWorker(redis, { env, words })));
  for (const worker of hired) {
    workers.add(worker);
    void worker.ended.then(() => workers.delete(worker));
  }
}

function submit(target, words = MAPPED) {
  const terms = ['--to', withoutPassword(target), '--queue', redis.url, '--range-size', '4kB', '--json'];
  return start([...words, ...terms]);
}

/** The process that has the active job of a queue, or of several the earliest. */
function holderOf(queue) {
  const find = async (client) => {
    const ids = await client.lrange(`etl-stream:${queue}:active`, 0, -1);
    const [id] = ids.sort((a, b) => a.split('-').at(-1) - b.split('-').at(-1));
    const pid = Number((await client.hget(`etl-stream:${queue}:${id}`, 'pb')).split('-').at(-1));
    return [...workers].find(({ child }) => child.pid === pid);
  };
  return until(() => redis.use(find));
}

/** Starts a load, and holds up its commits after the first, at a range that the leader's process has or has not. */
async function holdUp(target, { atLeader, words, count }) {
  const sink = await createSink(target, { pipeline: '', notify() {} });
  await Promise.all([hire(count), sink.open().finally(() => sink.close())]);
  const lock = () => holding(target, "SELECT value FROM _etl_state WHERE name = 'commit' FOR UPDATE");
  let block = await lock();
  const submitter = submit(target, words);
  for (;;) {
    await until(async () => (await waiters(target)).length > 0);
    const victim = (await countOf(target, '_etl_ranges')) > 0 && (await holderOf('ranges'));
    if (victim && (victim === (await holderOf('loads'))) === atLeader)
      return { submitter, victim, release: () => block.close() };
    // The next in line lets just one commit pass.
    const waiting = (await waiters(target)).length;
    const next = lock();
    await until(async () => (await waiters(target)).length > waiting);
    await block.close();
    block = await next;
  }
}

async function checkEnd(t, target, submitter) {
  const { status, summary, stderr } = await submitter.ended;
  t.equal(status, 3, stderr);
  t.match(summary, { read: COUNT, resumed: 0, rejected: COUNT / 5 });
  await checkTarget(t, target, expected);
}

for (const atLeader of [false, true]) {
  const role = atLeader ? 'the leader' : 'a worker';
  onEachDatabase(
    `${role} freezes with its locks, the load ends without it, and it commits nothing when it wakes`,
    async (t, target) => {
      const { submitter, victim, release } = await holdUp(target, { atLeader });
      victim.child.kill('SIGSTOP');
      await release();
      await checkEnd(t, target, submitter);

      const ranges = await rowsOf(target, '_etl_ranges');
      victim.log = '';
      victim.child.kill('SIGCONT');
      await until(() => /lock|Missing key/i.test(victim.log));
      t.same(await rowsOf(target, '_etl_ranges'), ranges);
      await checkTarget(t, target, expected);
    },
    SERVERS,
  );
}

onEachDatabase(
  'a worker is killed, and the generated ids go on without a gap',
  async (t, target) => {
    const { submitter, victim, release } = await holdUp(target, {
      atLeader: false,
      words: [inputOf(times(1500, (n) => ({ n, t: ['a', 'b'] })))],
    });
    await victim.stop();
    await release();
    t.match(await submitter.ended, { status: 0, summary: { read: 1500, resumed: 0, tables: { r: 1500, r__t: 3000 } } });
    t.same(await query(target, 'SELECT COUNT(*) FROM r WHERE _id = n + 1'), [['1500']]);
    t.same(await query(target, 'SELECT COUNT(*), MAX(_id) FROM r__t'), [['3000', '3000']]);
  },
  SERVERS,
);

onEachDatabase(
  'the leader is killed during --reload, which does not start over',
  async (t, target) => {
    const { submitter, victim, release } = await holdUp(target, { atLeader: true, words: [...MAPPED, '--reload'] });
    await victim.stop();
    await release();
    await checkEnd(t, target, submitter);
  },
  SERVERS,
);

onEachDatabase(
  'the leader is killed during an overwrite, which shows nothing until it is whole',
  async (t, target) => {
    await loadInto(target, TABLES, [{ id: -1, v: 'old' }]);
    await query(target, 'DELETE FROM _etl_ranges');
    const { submitter, victim, release } = await holdUp(target, {
      atLeader: true,
      words: [...MAPPED, '--write', 'overwrite'],
    });
    await victim.stop();
    t.same(await rowsOf(target, 'films'), ['-1|old']);
    await release();
    await checkEnd(t, target, submitter);
  },
  { ...SERVERS, skip: !LONG && 'this is for npm run test:long' },
);

onEachDatabase(
  'Redis restarts empty, and the submitter carries on from the ledger',
  async (t, target) => {
    const { submitter, release } = await holdUp(target, { atLeader: true });
    await redis.halt();
    await release();
    await redis.resume();
    await checkEnd(t, target, submitter);
    t.match((await submitter.ended).stderr, 'has lost the load');
  },
  SERVERS,
);

for (const signal of LONG ? ['SIGKILL', 'SIGINT'] : ['SIGKILL']) {
  onEachDatabase(
    `${signal} to the submitter stops the load, and the same command carries on`,
    async (t, target) => {
      const { submitter: first, release } = await holdUp(target, { atLeader: true });
      first.child.kill(signal);
      await until(async () => (await rowsOf(target, 'SELECT state FROM _etl_loads'))[0] === 'stopped');
      await release();
      const [[committed]] = await query(target, 'SELECT SUM(records_read) FROM _etl_ranges');
      if (signal === 'SIGINT')
        t.match(await first.ended, { status: 1, stderr: new RegExp(`: ${committed} records read[^]*ETL_STOPPED`) });
      t.match((await submit(target).ended).summary, { resumed: Number(committed), read: COUNT - committed });
      await checkTarget(t, target, expected);
    },
    SERVERS,
  );
}

onEachDatabase(
  'SIGTERM drains a worker in the middle of a compressed file, and the metrics count what is committed',
  async (t, target) => {
    const counted = async ({ log }) => {
      const text = await (await fetch(/http:\S+/.exec(log)[0])).text();
      return Number(/etl_records_total\{outcome="rejected"\} (\d+)/.exec(text)[1]);
    };
    await Promise.all([...workers].map((worker) => worker.stop()));
    const words = [file('in.xml.gz', gzipSync(xmlOf(records))), ...MAPPED.slice(1), '--batch-size', '20'];
    const { submitter, victim: only, release } = await holdUp(target, { atLeader: true, words, count: 1 });
    const before = await countOf(target, '_etl_rejects');
    t.equal(await counted(only), before);
    const ended = only.stop('SIGTERM');
    await until(() => only.log.includes('Stopping'));
    await release();
    t.same(await ended, [0, null]);

    await hire(1);
    await checkEnd(t, target, submitter);
    t.ok((await counted([...workers][0])) > 0);
  },
  SERVERS,
);

onEachDatabase(
  'faults of every kind, at random moments',
  async (t, target) => {
    const below = seeded();
    const many = workload(16_000);
    const words = [inputOf(many.records), ...MAPPED.slice(1), '--batch-size', '25'];
    await hire(3);
    let submitter = submit(target, words);
    const ranges = () => countOf(target, '_etl_ranges').catch(() => 0);
    for (let round = 0; round < 20; round++) {
      const goal = (await ranges()) + 1 + below(20);
      await until(async () => (await ranges()) >= goal);
      const victim = [...workers][below(3)];
      const faults = [
        () => victim.stop(),
        () => victim.stop('SIGTERM'),
        async () => {
          victim.child.kill('SIGSTOP');
          await until(async () => (await ranges()) > goal + 15);
          victim.child.kill('SIGCONT');
        },
        () => redis.halt().then(redis.resume),
        () => (submitter.child.kill('SIGKILL'), (submitter = submit(target, words))),
      ];
      await faults[below(faults.length)]();
      await hire(3);
    }
    const { status, summary, stderr } = await submitter.ended;
    t.equal(status, 3, stderr);
    t.equal(summary.read + summary.resumed, 16_000);
    await checkTarget(t, target, many.expected);
  },
  { ...SERVERS, skip: !LONG && 'this is for npm run test:long' },
);
