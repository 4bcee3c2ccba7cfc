// One contract for every store that can list and write.
import { randomBytes, randomUUID } from 'node:crypto';
import { symlinkSync } from 'node:fs';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import tap from 'tap';
import { openStore } from '../../dist/storage/open-store.js';
import { folder } from '../support/harness.js';
import {
  NEEDS_FTP,
  NEEDS_FTPS,
  NEEDS_S3,
  NEEDS_SFTP,
  startFtp,
  startS3,
  startSftp,
} from '../support/remote-servers.js';

const SERVERS = {
  local: async () => ({ url: folder(), env: {}, stop() {} }),
  s3: startS3,
  ftp: startFtp,
  ftps: async () => {
    const server = await startFtp({ tls: 'explicit' });
    return { ...server, env: { ...server.env, FTP_INSECURE: 'true' } };
  },
  sftp: startSftp,
};
const NEEDS = { local: {}, s3: NEEDS_S3, ftp: NEEDS_FTP, ftps: NEEDS_FTPS, sftp: NEEDS_SFTP };
const AWKWARD = ['a b.csv', '100%.csv', 'a%20b.csv', 'no#1.csv', 'größe 名前.csv', 'a+b&c=d.csv', '[x] {y}.csv', '-l'];

const paths = async (listing) => (await listing).map(({ path }) => path).sort();

// Each server starts inside a test, since tap ends a file as soon as no test is running.
for (const [kind, start] of Object.entries(SERVERS)) {
  tap.test(kind, NEEDS[kind], (suite) => testServer(suite, kind, start));
}

async function testServer(suite, kind, start) {
  const server = await start();
  suite.teardown(server.stop);
  const test = (name, body) =>
    suite.test(`${kind}: ${name}`, async (t) => {
      const { store, path } = await openStore(`${server.url}/${randomUUID()}`, server.env);
      t.teardown(() => store.close());
      // Without its time, a fresh file is read at once.
      const read = async (file, offset = 0) =>
        buffer(await store.read({ ...(await store.stat(file)), modified: undefined }, offset));
      await body(t, store, path, read);
    });

  await test('gives back what was written, from any offset', async (t, store, root, read) => {
    const bytes = randomBytes(300_000);
    await store.write(`${root}/a/b/c`, Readable.from([bytes.subarray(0, 7), bytes.subarray(7)]));
    await store.write(`${root}/empty`, Buffer.alloc(0));
    for (const offset of [0, 1, 299_999, 300_000]) {
      t.ok((await read(`${root}/a/b/c`, offset)).equals(bytes.subarray(offset)), `from ${offset}`);
    }
    t.equal((await read(`${root}/empty`)).length, 0);
    t.match(await store.stat(`${root}/a/b/c`), { size: 300_000, modified: Number, version: String });
    t.equal(await store.stat(`${root}/a`), undefined, 'a folder is no file');
    t.equal(await store.stat(`${root}/none`), undefined);
  });

  await test('lists to a depth, with the versions that stat gives', async (t, store, root) => {
    const files = ['/.hidden', '/1', '/a/2', '/a/b/3'].map((name) => root + name);
    await Promise.all([...files, `${root}-other/4`].map((path) => store.write(path, Buffer.from(path))));
    t.same(await paths(store.list(root, 0)), files.slice(0, 2));
    t.same(await paths(store.list(`${root}/`, 1)), files.slice(0, 3));
    t.same(await paths(store.list(root, Infinity)), files);
    t.same(await paths(store.list(root, Infinity, (path) => path.endsWith('/3'))), files.slice(3));
    t.same(await paths(store.list(`${root}/none`, 1)), []);
    t.same(await paths(store.list(files[1], 1)), [], 'a file is no folder');
    for (const { path, version } of await store.list(root, 1)) t.equal(version, (await store.stat(path)).version);
  });

  await test('moves over a file, and removes', async (t, store, root, read) => {
    await store.write(`${root}/new`, Buffer.from('new'));
    await store.write(`${root}/old`, Buffer.from('old'));
    await store.move(`${root}/old`, `${root}/done/x`);
    await store.move(`${root}/new`, `${root}/done/x`);
    t.same(await paths(store.list(root, 1)), [`${root}/done/x`]);
    await t.rejects(store.move(`${root}/new`, `${root}/done/x`), { code: 'ETL_NO_INPUT' });
    t.equal(String(await read(`${root}/done/x`)), 'new');
    await store.remove(`${root}/done/x`);
    await store.remove(`${root}/done/x`);
    t.same(await paths(store.list(root, 1)), []);
  });

  await test('keeps the old file if a write fails, and refuses to read a replaced one', async (t, store, root, read) => {
    const path = `${root}/x`;
    await store.write(path, Buffer.from('old'));
    const old = await store.stat(path);
    async function* failing() {
      yield Buffer.from('half');
      throw new Error('the producer failed');
    }
    await t.rejects(store.write(path, Readable.from(failing())), /the producer failed/);
    t.same(await paths(store.list(root, 0)), [path]);
    t.equal(String(await read(path)), 'old');
    await store.write(path, Buffer.from('newer'));
    await t.rejects(store.read({ ...old, modified: undefined }, 1), { code: 'ETL_CHANGED' });
  });

  await test('takes any name, and finds it again by its URL', async (t, store, root, read) => {
    for (const name of AWKWARD) {
      await store.write(`${root}/in/${name}`, Buffer.from(name));
      await store.move(`${root}/in/${name}`, `${root}/${name}/${name}`);
      t.equal(String(await read(`${root}/${name}/${name}`)), name);
      t.equal((await openStore(store.locate(`${root}/${name}`), server.env)).path, `${root}/${name}`);
    }
    t.same(await paths(store.list(root, 1)), AWKWARD.map((name) => `${root}/${name}/${name}`).sort());
  });

  if (kind === 'sftp') {
    await test('a link that cannot be followed fails only when it is read', async (t, store, root, read) => {
      await store.write(`${root}/a`, Buffer.from('a'));
      symlinkSync('x'.repeat(300), `${root}/link`);
      t.same(await paths(store.list(root, 0)), [`${root}/a`, `${root}/link`]);
      await t.rejects(read(`${root}/link`), { code: 'ETL_STORAGE' });
    });
  }

  if (kind === 's3') {
    await test('moves a key that looks like a query', async (t, store, root, read) => {
      for (const name of ['a?versionId=1', "a;b,c:d@e$f'(g)*!"]) {
        await store.write(`${root}/${name}`, Buffer.from(name));
        await store.move(`${root}/${name}`, `${root}/moved`);
        t.equal(String(await read(`${root}/moved`)), name);
      }
    });

    await test('a prefix may start with a slash, and a key that does has %2F', async (t, store, root, read) => {
      const { path } = await openStore(`${server.url}/${root}/a`, server.env);
      await store.write(path, Buffer.from('a'));
      t.equal(String(await read(`${root}/a`)), 'a');
      t.equal(store.locate('//a'), `${server.url}/%2Fa`);
      t.equal((await openStore(store.locate('//a'), server.env)).path, '//a');
    });
  }
}
