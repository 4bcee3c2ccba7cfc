import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import tap from 'tap';
import { resolveInputs } from '../../dist/sources/inputs.js';
import { lines, readAll } from '../sources/support.js';
import { emptyDatabase, file, FULL_ONLY } from '../support/harness.js';
import { rowsOf } from '../support/loading.js';
import { needsPrograms, program } from '../support/programs.js';
import { sendBytes, startHttp } from '../support/remote-servers.js';
import { loadFrom } from './support.js';

const OLD = lines(5000);
const NEW = Buffer.from(OLD).fill('9', 0, 1);
const CUT_AT = 1000;
const DATED = { 'last-modified': new Date(1e12).toUTCString() };

tap.jobs = 8;

async function serving(t, handle) {
  const server = await startHttp(handle);
  t.teardown(server.stop);
  return server;
}

/**
 * Reads from a server that answers each GET with the next of these `[bytes, headers, cutAt]`, and ignores If-Range.
 * It cuts the first transfer, and repeats the last answer.
 */
async function readBroken(t, ...answers) {
  let gets = 0;
  const { url, requests } = await serving(t, (request, response) => {
    if (request.method === 'HEAD') return sendBytes(request, response, ...answers[0]);
    const [bytes, headers, cutAt = gets === 0 && CUT_AT] = answers[Math.min(gets, answers.length - 1)];
    gets++;
    if (!cutAt) return sendBytes(request, response, bytes, headers);
    response.writeHead(200, { ...headers, 'content-length': bytes.length });
    response.write(bytes.subarray(0, cutAt), () => response.socket.end());
  });
  const [input] = await resolveInputs([`${url}/a`], () => {}, { seconds: 20 });
  const result = await readAll(input);
  return { ...result, retries: requests.slice(2).map(({ headers }) => [headers.range, headers['if-range']]) };
}

for (const [name, first, second] of [
  ['a weak ETag', { etag: 'W/"1"' }, { etag: 'W/"1"' }],
  ['a weak ETag and a date', { etag: 'W/"1"', ...DATED }, { etag: 'W/"1"', ...DATED }],
  ['an ETag that turns weak', { etag: '"1"' }, { etag: 'W/"1"' }],
  ['no validator the second time', { etag: '"1"' }, {}],
  ['another ETag the second time', { etag: '"1"' }, { etag: '"2"' }],
  ['a date that is the present second', ...Array(2).fill({ ...DATED, date: DATED['last-modified'] })],
]) {
  tap.test(`with ${name}, a retry compares the bytes`, async (t) => {
    const [changed, same] = await Promise.all([NEW, OLD].map((bytes) => readBroken(t, [OLD, first], [bytes, second])));
    t.equal(changed.error?.code, 'ETL_CHANGED');
    t.ok(!same.error && same.bytes.equals(OLD));
  });
}

tap.test('with a strong validator, a retry asks for the rest under that validator', async (t) => {
  for (const headers of [{ etag: '"1"' }, DATED]) {
    const { bytes, retries } = await readBroken(t, [OLD, headers]);
    t.same([bytes.equals(OLD), retries], [true, [[`bytes=${CUT_AT}-`, Object.values(headers)[0]]]]);
  }
});

tap.test('a comparison that breaks off proves nothing about its validator', async (t) => {
  const { error } = await readBroken(t, [OLD, { etag: 'W/"1"' }], [NEW, { etag: '"1"' }, 10], [NEW, { etag: '"1"' }]);
  t.equal(error?.code, 'ETL_CHANGED');
});

for (const [name, headersOf] of Object.entries({
  'only GET has an ETag': ({ method }) => (method === 'HEAD' ? DATED : { ...DATED, etag: '"1"' }),
  'two backends have their own ETags': (_, count) => ({ etag: `"${count % 2}"` }),
  'two backends have their own dates': (_, count) => ({ 'last-modified': new Date(1e12 + (count % 2) * 1e4) }),
})) {
  tap.test(`an unchanged file is loaded once if ${name}`, FULL_ONLY, async (t) => {
    const { url, requests } = await serving(t, (request, response) =>
      sendBytes(request, response, Buffer.from('id,v\n1,a\n'), headersOf(request, requests.length)),
    );
    const to = await emptyDatabase('duckdb');
    t.match(await loadFrom(`${url}/a.csv`, to), { loaded: 1 });
    t.match(await loadFrom(`${url}/a.csv`, to), { loaded: 0, resumed: 1 });
  });
}

tap.test('the content of a stale backend is not remembered under the new version', FULL_ONLY, async (t) => {
  let isStale = true;
  const { url } = await serving(t, (request, response) =>
    sendBytes(request, response, Buffer.from(`id,v\n1,${isStale && request.method === 'GET' ? 'old' : 'new'}\n`)),
  );
  const to = await emptyDatabase('duckdb');
  await loadFrom(`${url}/a.csv`, to, { key: 'id' });
  isStale = false;
  await loadFrom(`${url}/a.csv`, to, { key: 'id' });
  t.same(await rowsOf(to, 'SELECT v FROM a'), ['new']);
});

tap.test('the parts of a zip archive need one validator that agrees', needsPrograms('zip'), async (t) => {
  const cwd = dirname(file('a.csv', `id,v\n${'1,a\n'.repeat(50_000)}`));
  execFileSync(program('zip'), ['-q0', 'a.zip', 'a.csv'], { cwd });
  const archive = readFileSync(`${cwd}/a.zip`);
  const { url, requests } = await serving(t, (request, response) =>
    sendBytes(request, response, archive, { etag: `"${requests.length}"`, ...(request.url === '/dated.zip' && DATED) }),
  );
  t.match(await loadFrom(`${url}/dated.zip`, 'null'), { loaded: 50_000 });
  await t.rejects(loadFrom(`${url}/undated.zip`, 'null'), { code: 'ETL_CHANGED' });
});
