// What only S3 has: dated signatures, checksums and multipart uploads. A proxy in front of MinIO shows the requests.
import { spawn } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, utimesSync, writeFileSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import tap from 'tap';
import { openStore } from '../../dist/storage/open-store.js';
import { command, file, folder, FULL_ONLY, start } from '../support/harness.js';
import { tableInS3 } from '../support/parquet.js';
import { NEEDS_S3, startHttp, startS3 } from '../support/remote-servers.js';
import { until } from '../support/until.js';

const MINUTE = 60_000;
/** A little more than one part. */
const LARGE = randomBytes(17 * 1024 * 1024);
const SMALL = Buffer.from('id,v\n1,a\n');

const s3 = NEEDS_S3.skip ? undefined : await startS3();
tap.teardown(() => s3?.stop());
let buckets = 0;

const isPart = ({ url }) => url.includes('partNumber=');
const isAbort = ({ method, url }) => method === 'DELETE' && url.includes('uploadId=');

/** A test with its own bucket, proxy and temporary folder. A request for which `proxy.intercept` is true stops there. */
function test(name, body, { skip, ...bucketOptions } = {}) {
  tap.test(name, { skip: NEEDS_S3.skip || skip }, async (t) => {
    const Bucket = `bucket-${buckets++}`;
    await s3.client.createBucket({ Bucket, ...bucketOptions });
    const proxy = await startHttp(async (request, response) => {
      if (await proxy.intercept?.(request, response)) return;
      const { method, url: path, headers } = request;
      const forwarded = http.request({ host: '127.0.0.1', port: s3.port, method, path, headers }, (answer) => {
        answer.pipe(response.writeHead(answer.statusCode, answer.headers));
      });
      forwarded.on('error', () => response.headersSent || response.destroy());
      if (headers.expect) forwarded.on('continue', () => request.pipe(forwarded));
      else request.pipe(forwarded);
    });
    t.teardown(proxy.stop);
    const TMPDIR = (process.env.TMPDIR = folder());
    const env = { ...s3.env, AWS_ENDPOINT_URL: proxy.url, TMPDIR };
    const url = `s3://${Bucket}`;
    const open = async (more) => {
      const { store } = await openStore(url, { ...env, ...more });
      t.teardown(() => store.close());
      return store;
    };
    const listed = async () => (await s3.client.listMultipartUploads({ Bucket })).Uploads ?? [];
    // MinIO lists the uploads of other buckets too.
    const earlier = (await listed()).map(({ UploadId }) => UploadId);
    const uploads = async () =>
      (await listed()).flatMap(({ Key, UploadId }) => (earlier.includes(UploadId) ? [] : [Key])).sort();
    const records = () =>
      readdirSync(TMPDIR).flatMap((name) => (name.startsWith('etl-stream-upload-') ? [join(TMPDIR, name)] : []));
    await body(t, { Bucket, url, env, proxy, open, uploads, records });
  });
}

function shiftClock(t, minutes) {
  const { now } = Date;
  t.intercept(Date, 'now', { value: () => now() + minutes * MINUTE });
}

const read = async (store, path) => buffer(await store.read(await store.stat(path), 0));

for (const minutes of [-20, 20]) {
  test(`with a clock that is off by ${minutes} minutes, any request can be the first`, async (t, setting) => {
    const open = () => setting.open(s3.env);
    const exact = await open();
    await exact.write('/a', SMALL);
    const entry = await exact.stat('/a');
    shiftClock(t, minutes);
    t.same(await (await open()).stat('/a'), entry);
    t.equal(await (await open()).stat('/none'), undefined);
    t.match(await (await open()).list('/', 0), [{ path: '/a' }]);
    t.same(await buffer(await (await open()).read(entry, 2)), SMALL.subarray(2));
    await (await open()).write('/stream', Readable.from([SMALL, SMALL]));
    await (await open()).write('/put', LARGE.subarray(0, 3_000_000));
    await (await open()).write('/multipart', Readable.from([LARGE]));
    await (await open()).move('/stream', '/moved');
    await (await open()).remove('/a');

    const store = await open();
    const entries = await Promise.all(['/a', '/moved', '/put', '/multipart'].map((path) => store.stat(path)));
    t.same(
      entries.map((each) => each?.size),
      [undefined, 2 * SMALL.length, 3_000_000, LARGE.length],
      'and so can several at once',
    );
  });
}

test('a part is sent again if the clock has jumped since the upload began', async (t, { open, proxy }) => {
  async function* content() {
    yield LARGE;
    await until(() => proxy.requests.some(isPart));
    shiftClock(t, 20);
    yield LARGE.subarray(0, 3_000_000);
  }
  // An answer to the first part would tell the client the time, so it waits until the second has come.
  let secondHasCome;
  const held = new Promise((resolve) => (secondHasCome = resolve));
  proxy.intercept = ({ url }) =>
    url.includes('partNumber=1') ? held : url.includes('partNumber=2') && secondHasCome();
  const store = await open();
  await store.write('/a', Readable.from(content()));
  t.equal(proxy.requests.filter(isPart).length, 3);
  t.ok((await read(store, '/a')).equals(Buffer.concat([LARGE, LARGE.subarray(0, 3_000_000)])));
});

test('only a request that was refused for its date is sent again', async (t, { open, proxy }) => {
  const count = async (work, code) => {
    proxy.requests.length = 0;
    await t.rejects(work(), code === 'ETL_ACCESS' ? { code, hint: /AWS_ACCESS_KEY_ID/ } : { code });
    return proxy.requests.length;
  };
  const wrongKeys = [{ AWS_ACCESS_KEY_ID: 'unknown' }, { AWS_SECRET_ACCESS_KEY: 'wrong' }];
  for (const [minutes, requests] of [
    [0, 1],
    [-20, 2],
  ]) {
    shiftClock(t, minutes);
    for (const key of wrongKeys) {
      t.equal(await count(async () => (await open(key)).stat('/a'), 'ETL_ACCESS'), requests);
      t.equal(await count(async () => (await open(key)).write('/a', SMALL), 'ETL_ACCESS'), requests);
    }
  }
  proxy.intercept = (_, response) => response.writeHead(503).end();
  t.equal(await count(async () => (await open()).stat('/a'), 'ETL_CONNECTION'), 1);
});

test('a server that refuses the date without telling its own is not taken for a wrong key', async (t, {
  open,
  proxy,
}) => {
  proxy.intercept = (_, response) => {
    response.sendDate = false;
    return response.writeHead(403).end('<Error><Code>RequestTimeTooSkewed</Code><Message>Too skewed</Message></Error>');
  };
  await t.rejects((await open()).list('/', 0), { code: 'ETL_ACCESS', hint: /clock/ });
});

test(
  'each object and part has its Content-MD5, as Object Lock demands',
  async (t, { Bucket, open, proxy }) => {
    const Rule = { DefaultRetention: { Mode: 'GOVERNANCE', Days: 1 } };
    await s3.client.putObjectLockConfiguration({
      Bucket,
      ObjectLockConfiguration: { ObjectLockEnabled: 'Enabled', Rule },
    });
    const store = await open();
    await store.write('/empty', Buffer.alloc(0));
    await store.write('/small', Readable.from([SMALL]));
    await store.write('/large', LARGE);
    const bodies = [Buffer.alloc(0), SMALL, LARGE.subarray(0, 2 ** 24), LARGE.subarray(2 ** 24)];
    t.same(
      proxy.requests.flatMap(({ method, headers }) => (method === 'PUT' ? [headers['content-md5']] : [])).sort(),
      bodies.map((body) => createHash('md5').update(body).digest('base64')).sort(),
    );
    t.notMatch(proxy.requests.flatMap(({ headers }) => Object.keys(headers)).join(), /checksum|trailer/);
    await store.move('/large', '/moved');
    t.equal(await store.stat('/large'), undefined);
    t.ok((await read(store, '/moved')).equals(LARGE));
  },
  { ObjectLockEnabledForBucket: true },
);

test('a directory bucket gets no Content-MD5', async (t, { env, proxy }) => {
  t.intercept(process, 'env', { value: { ...process.env, AWS_S3_DISABLE_EXPRESS_SESSION_AUTH: 'true' } });
  proxy.intercept = (_, response) => response.end();
  const { store } = await openStore('s3://lake--use1-az4--x-s3', env);
  t.teardown(() => store.close());
  await store.write('/a', SMALL);
  t.same(
    proxy.requests.map(({ method, headers }) => [method, headers['content-md5']]),
    [['PUT', undefined]],
  );
});

/** Lets requests without a signature do all that a writer needs, but not abort or list uploads. */
function allowAllButAbort(Bucket) {
  const Action = ['s3:ListBucket', 's3:GetObject', 's3:PutObject', 's3:DeleteObject'];
  const Resource = [`arn:aws:s3:::${Bucket}`, `arn:aws:s3:::${Bucket}/*`];
  const Statement = [{ Effect: 'Allow', Principal: '*', Action, Resource }];
  return s3.client.putBucketPolicy({ Bucket, Policy: JSON.stringify({ Version: '2012-10-17', Statement }) });
}

test('a listing follows its continuation tokens', async (t, { Bucket, open, proxy }) => {
  await allowAllButAbort(Bucket);
  // Only a request without a signature can be changed on its way.
  const store = await open({ AWS_NO_SIGN_REQUEST: 'true' });
  const paths = ['/a', '/b', '/c'];
  for (const path of paths) await store.write(path, SMALL);
  proxy.intercept = (request) => void (request.url += '&max-keys=2');
  t.same(
    (await store.list('/', 0)).map(({ path }) => path),
    paths,
  );
  t.match(proxy.requests.at(-1).url, 'continuation-token=');
});

/** Starts a write in another process. Resolves once its first part is under way, with the two ways to end it. */
async function startUpload(t, { url, env, proxy }, key) {
  const script = `
    const { openStore } = await import(${JSON.stringify(import.meta.resolve('../../dist/storage/open-store.js'))});
    const { store, path } = await openStore(process.argv[1]);
    await store.write(path, process.stdin);`;
  const child = spawn(process.execPath, ['--input-type=module', '-e', script, `${url}/${key}`], {
    env: { ...process.env, ...env },
    stdio: ['pipe', 'ignore', 'inherit'],
  });
  const exited = once(child, 'exit');
  t.teardown(() => child.kill());
  child.stdin.on('error', () => {}).write(LARGE);
  await until(() => proxy.requests.some((request) => isPart(request) && request.url.includes(`/${key}?`)));
  return { kill: () => (child.kill('SIGKILL'), exited), finish: () => (child.stdin.end(), exited) };
}

test("a killed writer's upload is aborted by the next, and no other is", async (t, setting) => {
  const { Bucket, open, uploads, records, proxy } = setting;
  await s3.client.createMultipartUpload({ Bucket, Key: 'stranger' });
  const [killed, live] = await Promise.all(['killed', 'live'].map((key) => startUpload(t, setting, key)));
  await killed.kill();
  await (await open()).list('/', 0);
  t.same(await uploads(), ['killed', 'live', 'stranger'], 'a reader aborts nothing');

  await allowAllButAbort(Bucket);
  await (await open({ AWS_NO_SIGN_REQUEST: 'true' })).write('/a', SMALL);
  t.equal(proxy.requests.filter(isAbort).length, 1);
  t.same(await uploads(), ['killed', 'live', 'stranger'], 'a writer without the permission goes on');

  const store = await open();
  await store.write('/a', SMALL);
  t.same(await uploads(), ['live', 'stranger']);
  t.same(await live.finish(), [0, null]);
  t.ok((await read(store, '/live')).equals(LARGE));
  t.same(records(), []);
});

test('an upload from another container is stale only after a day without a part', async (t, setting) => {
  const { open, uploads, records } = setting;
  await (await startUpload(t, setting, 'other')).kill();
  const [record] = records();
  writeFileSync(record, JSON.stringify({ ...JSON.parse(readFileSync(record, 'utf8')), host: 'another' }));
  writeFileSync(`${record}-cut-short`, '{');
  for (const [hours, left] of [
    [23, ['other']],
    [25, []],
  ]) {
    const then = new Date(Date.now() - hours * 60 * MINUTE);
    for (const each of records()) utimesSync(each, then, then);
    await (await open()).write('/a', SMALL);
    t.same(await uploads(), left);
  }
  t.same(records(), []);
});

test('a failed upload is aborted, and a refused abort does not hide why it failed', async (t, setting) => {
  const { Bucket, open, uploads, records, proxy } = setting;
  proxy.intercept = (request, response) =>
    isPart(request) && request.resume().on('end', () => response.writeHead(503).end());
  await t.rejects((await open()).write('/a', LARGE), { code: 'ETL_CONNECTION' });
  t.same([await uploads(), records()], [[], []]);
  await allowAllButAbort(Bucket);
  await t.rejects((await open({ AWS_NO_SIGN_REQUEST: 'true' })).write('/a', LARGE), { code: 'ETL_CONNECTION' });
  t.same(await uploads(), ['a']);
});

test('a multipart upload needs no temporary folder', async (t, { open }) => {
  process.env.TMPDIR = join(folder(), 'missing');
  const store = await open();
  await store.write('/a', LARGE);
  t.match(await store.stat('/a'), { size: LARGE.length });
});

test(
  'a load that is killed while it uploads is finished by the same command, on a clock that is behind',
  async (t, { Bucket, url, env, proxy, uploads }) => {
    const rows = Array.from({ length: 300 }, (_, id) => `${id},${randomBytes(48_000).toString('base64')}\n`);
    const words = [file('log.csv', `id,v\n${rows.join('')}`), '--to', `${url}/lake`];
    const clock = file('clock.cjs', `const { now } = Date; Date.now = () => now() - ${20 * MINUTE};`);
    const options = { env: { ...env, NODE_OPTIONS: `--require ${clock}` } };
    const { child, ended } = start(words, options);
    proxy.intercept = (request) => isPart(request) && (child.kill('SIGKILL'), true);
    t.match(await ended, { signal: 'SIGKILL' });
    t.match(await uploads(), [/^lake\/_etl\/loading\//]);
    proxy.intercept = undefined;
    t.match(await command(words, options), { status: 0 });
    t.same(await uploads(), []);
    t.equal((await tableInS3({ ...s3, bucket: Bucket }, 'lake/log')).length, 300);
  },
  FULL_ONLY,
);
