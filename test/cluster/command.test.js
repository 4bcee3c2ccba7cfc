// What the command line says and refuses with --queue, and what reaches Redis.
import { cpSync, readdirSync, readFileSync, symlinkSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import tap from 'tap';
import { QueueLoader } from '../../dist/cluster/submit/queue-loader.js';
import { command, file, folder, onEachDatabase, ROOT, skipFileWithout } from '../support/harness.js';
import { needsPrograms } from '../support/programs.js';
import { countOf, inputOf, ITEMS, LOG, pipelineOf, rowsOf, times, xmlOf } from '../support/loading.js';
import { SERVERS } from '../support/sessions.js';
import { freePort } from '../support/servers.js';
import { PASSWORDS, startRedis, startWorker, withoutPassword } from './support.js';

await skipFileWithout(needsPrograms('redis-server'));
const redis = await startRedis();
tap.teardown(() => redis.halt());

function refusal(options, queue = redis.url) {
  const loader = new QueueLoader({ queue, anyOrder: options.anyOrder });
  const loading = loader.load({ inputs: [inputOf([{ id: 1 }, { id: 2 }])], to: 'null', ...options });
  return loading.catch((error) => error).finally(() => loader.close());
}

// It takes some seconds to give up, which the other tests can use.
const away = refusal({}, `redis://:secret@127.0.0.1:${await freePort()}`);

async function hire(t, options) {
  const worker = await startWorker(redis, options);
  t.teardown(() => worker.stop('SIGTERM'));
}

onEachDatabase(
  'the submitter gives the usual summary and status, and no password reaches Redis',
  async (t, target) => {
    await hire(t, { env: PASSWORDS });
    const { password } = new URL(target);
    const cwd = folder();
    file('in.xml', xmlOf(times(200, (id) => ({ id: id === 150 ? 'bad' : id }))), cwd);
    file('p.yaml', JSON.stringify({ record: 'r', to: `${target}?password=${password}`, tables: LOG }), cwd);
    const sent = [];
    const monitor = await redis.use((client) => client.monitor());
    t.teardown(() => monitor.disconnect());
    monitor.on('monitor', (_, words) => sent.push(...words));

    const words = ['in.xml', '--pipeline', 'p.yaml', '--queue', redis.url, '--range-size', '1kB'];
    const { status, stderr } = await command(words, { cwd });
    t.equal(status, 3);
    t.match(stderr, /^in\.xml line 152 \(byte [\d,]+\): .*ETL_CAST/m);
    t.match(stderr, '200 records read (199 loaded, 1 rejected)');
    t.equal(await countOf(target, 'log'), 199);
    t.match(sent.join(), new URL(target).pathname);
    t.notMatch(sent.join(), password);
    t.same(await redis.use((client) => client.keys('*-*-*-*-*')), []);
  },
  { kinds: ['postgres'] },
);

onEachDatabase(
  'a worker without the password says so',
  async (t, to) => {
    await hire(t, { env: { MYSQL_PASSWORD: '' } });
    t.match(await refusal({ to }), { code: 'ETL_ACCESS', hint: /a worker on .* environment/ });
  },
  { kinds: ['mysql'] },
);

onEachDatabase(
  'watch hands its files to the workers, in order and without the password',
  async (t, target) => {
    await hire(t, { env: PASSWORDS });
    const inbox = folder();
    const files = {
      'a.xml': xmlOf(times(200, (id) => ({ id, v: 'a' }))),
      'b.xml': xmlOf([{ id: 1, v: 'b' }]),
      'c.xml': '<d><r>',
    };
    Object.entries(files).forEach(([name, text], age) => utimesSync(file(name, text, inbox), 1000 + age, 1000 + age));
    const terms = ['--pipeline', pipelineOf(ITEMS), '--to', withoutPassword(target), '--settle', '0', '--once'];
    const { status, stderr } = await command(['watch', inbox, ...terms, '--queue', redis.url, '--range-size', '1kB']);
    t.equal(status, 3, stderr);
    t.same(await rowsOf(target, 'SELECT v, COUNT(*) FROM items GROUP BY v'), ['a|199', 'b|1']);
    t.same(readdirSync(join(inbox, 'done')).sort(), ['a.xml', 'b.xml']);
    t.ok(readdirSync(join(inbox, 'failed')).includes('c.xml'));
  },
  SERVERS,
);

tap.test('a worker of another release refuses the job', async (t) => {
  const copy = folder();
  for (const part of ['bin', 'dist/bundle']) cpSync(join(ROOT, part), join(copy, part), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
  const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  file('package.json', JSON.stringify({ ...manifest, version: '99.0.0' }), copy);
  await hire(t, { command: join(copy, 'bin/etl-stream.js') });
  t.match(await refusal({}), { code: 'ETL_VERSION', message: /has version 99\.0\.0 .* refuses a job/ });
});

tap.test('what the workers cannot share is refused with the reason', async (t) => {
  const piped = await command(['--to', 'null', '--queue', redis.url], { input: '<d/>' });
  t.match(piped, { status: 2, stderr: /standard input cannot be an input: it is a pipe/ });
  for (const to of ['out.duckdb', '-'])
    t.match(await refusal({ to }), { code: 'ETL_USAGE', message: /only one process can write it/ });
  t.match(await refusal({ dtd: 'http://127.0.0.1/a.dtd?token=t' }), { code: 'ETL_USAGE', message: /no job may carry/ });
  t.match(await refusal({ anyOrder: true, write: 'overwrite' }), { code: 'ETL_USAGE', message: /--any-order/ });
});

tap.test('a queue that is wrong, away or locked is reported without its password', async (t) => {
  const locked = await startRedis('--requirepass', 'right');
  t.teardown(() => locked.halt());
  const errors = [
    await refusal({}, 'http://:secret@127.0.0.1'),
    await away,
    await refusal({}, locked.url.replace('//', '//:secret@')),
  ];
  t.same(
    errors.map(({ code }) => code),
    ['ETL_USAGE', 'ETL_CONNECTION', 'ETL_ACCESS'],
  );
  t.notMatch(errors.join(), 'secret');
});

tap.test('with no worker it says that it waits, and a signal takes the job back', async (t) => {
  const stop = new AbortController();
  const onNotice = (notice) => notice.startsWith('Waiting for a worker') && stop.abort();
  t.match(await refusal({ signal: stop.signal, onNotice }), { code: 'ETL_STOPPED' });
  t.equal(await redis.use((client) => client.llen('etl-stream:loads:wait')), 0);
});

tap.test('a load without --queue imports neither BullMQ nor its client', async (t) => {
  const spy = file('spy.cjs', "process.on('exit', () => console.log(Object.keys(require.cache).join('\\n')));");
  const run = (...words) =>
    command([inputOf([{ id: 1 }, { id: 2 }]), ...words], { env: { NODE_OPTIONS: `--require ${spy}` } });
  const [plain, queued] = await Promise.all([run('--to', 'null'), run('--to', '-', '--queue', redis.url)]);
  t.equal(plain.status, 0);
  t.notMatch(plain.stdout, /bullmq|ioredis/);
  t.match(queued.stdout, /bullmq/);
});
