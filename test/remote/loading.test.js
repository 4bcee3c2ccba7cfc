// Loads from each kind of server that can list, through a relay that counts and breaks the transfers.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import pLimit from 'p-limit';
import tap from 'tap';
import { resolveInputs } from '../../dist/sources/inputs.js';
import { lines, readAll, run } from '../sources/support.js';
import { emptyDatabase, file, folder, FULL_ONLY, needs } from '../support/harness.js';
import { rowsOf } from '../support/loading.js';
import { needsPrograms } from '../support/programs.js';
import { NEEDS_FTP, NEEDS_S3, NEEDS_SFTP } from '../support/remote-servers.js';
import { loadFrom, RELAYED } from './support.js';

const BIG = Buffer.concat([Buffer.from('id,v\n'), lines(40_000)]);
const TARGET = needs('postgres').skip ? 'duckdb' : 'postgres';
const NEEDS = { ftp: NEEDS_FTP, sftp: NEEDS_SFTP, s3: NEEDS_S3 };

// Each server starts inside a test, since tap ends a file as soon as no test is running.
for (const [kind, start] of Object.entries(RELAYED)) {
  tap.test(kind, NEEDS[kind], (suite) => testServer(suite, kind, start));
}

async function testServer(suite, kind, start) {
  const server = await start();
  suite.teardown(server.stop);
  const { url, relay, put } = server;
  const test = (name, body, options = {}) =>
    suite.test(`${kind}: ${name}`, options, async (t) => {
      Object.assign(process.env, server.env, { ETL_REMOTE_TIMEOUT: '' });
      relay.fail();
      await body(t);
    });
  const inputAt = async (path, notify = () => {}, seconds = 20) =>
    (await resolveInputs([`${url}/${path}`], notify, { seconds }))[0];
  await put('big.csv', BIG);

  await test('patterns and folders give their files in order', async (t) => {
    const names = ['a.csv', 'b.csv', 'c.json', '.d.csv', 'README.md', 'x (1)/e.csv', 'x (1)/y/f.csv', '[g].csv'];
    for (const name of names) await put(`tree/${name}`, 'v\n1\n');
    const found = async (pattern) =>
      (await resolveInputs([`${url}/tree${pattern}`], () => {})).map(({ name }) => name.slice(url.length + 6));
    t.same(await found('/*.csv'), ['[g].csv', 'a.csv', 'b.csv']);
    t.same(await found('/?.{csv,json}'), ['a.csv', 'b.csv', 'c.json']);
    t.same(await found('/[g].csv'), ['[g].csv']);
    t.same(await found('/*/*.csv'), ['x (1)/e.csv']);
    t.same(await found('/x (1)/**/*.csv'), ['x (1)/e.csv', 'x (1)/y/f.csv']);
    t.same(await found('/x*'), ['x (1)/e.csv', 'x (1)/y/f.csv']);
    for (const end of ['', '/']) {
      t.same(await found(end), ['[g].csv', 'a.csv', 'b.csv', 'c.json', 'x (1)/e.csv', 'x (1)/y/f.csv']);
    }
    t.same(await found('/x%20(1)/e.csv'), ['x (1)/e.csv']);
    await t.rejects(found('/*.xml'), { code: 'ETL_NO_INPUT', message: /no file matches/ });
    await t.rejects(found('/none.csv'), { code: 'ETL_NO_INPUT', message: /no such file/ });
  });

  await test(
    'packed files and archives are read, with the DTD beside them',
    async (t) => {
      await put('xml/units.dtd', '<!ENTITY u "kg">');
      await put('xml/größe #1 100%.xml.gz', gzipSync('<d><r><w>1 &u;</w></r><r><w>2</w></r></d>'));
      const cwd = folder();
      file('a.xml', '<!DOCTYPE d SYSTEM "units.dtd"><d><r><w>3 &u;</w></r><r><w>4</w></r></d>', cwd);
      file('b.xml', '<d><r><w>5</w></r><r><w>6</w></r></d>', cwd);
      run('zip', ['-q', 'week.zip', 'a.xml', 'b.xml'], { cwd });
      await put('xml/week.zip', readFileSync(join(cwd, 'week.zip')));
      const to = await emptyDatabase(TARGET);
      await loadFrom(`${url}/xml`, to);
      t.same(await rowsOf(to, 'SELECT w FROM r'), ['1 kg', '2', '3 kg', '4', '5', '6']);
      const sources = ['größe #1 100%.xml.gz', 'week.zip/a.xml', 'week.zip/b.xml'].map((name) => `${url}/xml/${name}`);
      t.same(await rowsOf(to, 'SELECT location FROM _etl_loads'), sources);
      t.match(await loadFrom(`${url}/xml`, to), { read: 0, resumed: 6 });
      const tail = (await inputAt('xml/week.zip')).open(50);
      t.equal(await text(tail).finally(tail.destroy), readFileSync(join(cwd, 'a.xml'), 'utf8').slice(50));
    },
    needsPrograms('zip'),
  );

  await test('a finished file is not downloaded again, unless it has changed', async (t) => {
    const padding = 'x'.repeat(100_000);
    const to = await emptyDatabase(TARGET);
    const delivery = (value) => `<d><r><v>${value}</v></r><r><v>0</v></r><!--${padding}--></d>`;
    await put('weekly/1.xml', delivery(1));
    await put('weekly/2.xml', delivery(2));
    t.match(await loadFrom(`${url}/weekly/*`, to), { loaded: 4 });
    relay.bytes = 0;
    t.match(await loadFrom(`${url}/weekly/*`, to), { read: 0, resumed: 4, notices: /1\.xml is loaded already/ });
    t.ok(relay.bytes < 20_000, `${relay.bytes} bytes came`);
    await put('weekly/2.xml', delivery(3));
    t.match(await loadFrom(`${url}/weekly/*`, to), { loaded: 2, resumed: 2 });
    t.same(await rowsOf(to, 'SELECT v FROM r WHERE v > 0'), ['1', '2', '3']);
  });

  await test('a transfer that keeps breaking goes on from its offset', async (t) => {
    const notices = [];
    const input = await inputAt('big.csv', (notice) => notices.push(notice));
    relay.bytes = 0;
    relay.fail(300_000, 'cut');
    const { bytes, error } = await readAll(input);
    t.error(error);
    t.ok(bytes.equals(BIG));
    t.match(notices[0], /Trying again/);
    t.ok(relay.bytes < BIG.length * 1.5, `${relay.bytes} bytes came for ${BIG.length}`);
  });

  await test('so does one that falls silent', async (t) => {
    process.env.ETL_REMOTE_TIMEOUT = '0.5';
    const notices = [];
    const input = await inputAt('big.csv', (notice) => notices.push(notice));
    relay.fail(300_000, 'silent', () => relay.fail());
    t.ok((await readAll(input)).bytes.equals(BIG));
    t.match(notices.join(), /silent for 0.5 s/);
  });

  await test('a file that is replaced during a break is not spliced', async (t) => {
    await put('swapped.csv', BIG);
    const input = await inputAt('swapped.csv');
    const replacement = Buffer.from(BIG).fill('7', 400_000, 400_001).fill('8', 400_001, 400_002);
    relay.fail(300_000, 'cut', () => (relay.fail(), put('swapped.csv', replacement)));
    t.match((await readAll(input)).error, { code: 'ETL_CHANGED' });
  });

  await test('a consumer that pauses holds the transfer back, and outlasts its connection', async (t) => {
    const huge = Buffer.alloc(24_000_000, BIG);
    await put('huge.csv', huge);
    const input = await inputAt('huge.csv');
    relay.bytes = 0;
    const download = input.open();
    const pieces = download[Symbol.asyncIterator]();
    const { value: first } = await pieces.next();
    // Once the count stands still, the transfer is waiting for the consumer.
    for (let before; before !== (before = relay.bytes);) await new Promise((resolve) => setTimeout(resolve, 100));
    t.ok(relay.bytes < huge.length / 2, `${relay.bytes} bytes came`);
    relay.cutAll();
    const rest = [];
    for await (const piece of download) rest.push(piece);
    t.ok(Buffer.concat([first, ...rest]).equals(huge));
  });

  if (kind === 'ftp') {
    await test('a load that gives up is resumed by the same command', async (t) => {
      const to = await emptyDatabase(TARGET);
      await put('long.csv', `id,v\n${Array.from({ length: 600 }, (_, n) => `${n},${'x'.repeat(10_000)}\n`).join('')}`);
      relay.fail(5_000_000, 'cut');
      await t.rejects(loadFrom(`${url}/long.csv`, to, { retrySeconds: 0 }), { code: 'ETL_CONNECTION' });
      relay.fail();
      const { read, resumed } = await loadFrom(`${url}/long.csv`, to);
      t.ok(resumed > 0 && read > 0 && read + resumed === 600, `${resumed} and ${read}`);
      t.same(await rowsOf(to, 'SELECT COUNT(*) AS n, COUNT(DISTINCT id) AS ids FROM "long"'), ['600|600']);
    });
  }

  if (kind === 's3') {
    await test('a wrong key or bucket is named as such, and a key may stand in the URL', async (t) => {
      process.env.AWS_ACCESS_KEY_ID = 'unknown';
      await t.rejects(inputAt('big.csv'), { code: 'ETL_ACCESS', hint: /AWS_ACCESS_KEY_ID/ });
      const key = `${server.env.AWS_ACCESS_KEY_ID}:${server.env.AWS_SECRET_ACCESS_KEY}`;
      const withKey = (place) => resolveInputs([`s3://${key}@${place}`], () => {});
      t.equal((await withKey('bucket/big.csv'))[0].location, `${url}/big.csv`);
      await t.rejects(withKey('other/*.csv'), { code: 'ETL_NO_INPUT', message: /no such bucket/ });
    });

    await test(
      'a listing goes on past its first page',
      async (t) => {
        const keys = Array.from({ length: 1005 }, (_, n) => `many/${n}.csv`);
        await pLimit(8).map(keys, (Key) => server.client.putObject({ Bucket: 'bucket', Key, Body: 'v\n' }));
        const inputs = await resolveInputs([`${url}/many/*.csv`], () => {});
        t.equal(new Set(inputs.map(({ name }) => name)).size, 1005);
      },
      FULL_ONLY,
    );
  }
}
