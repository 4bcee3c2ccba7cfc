import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import tap from 'tap';
import { CONNECT_SECONDS } from '../../dist/core/retry.js';
import { resolveInputs } from '../../dist/sources/inputs.js';
import { lines, readAll } from '../sources/support.js';
import { query } from '../support/clients.js';
import { command, emptyDatabase, FULL_ONLY, onEachDatabase, skipFileWithout, start } from '../support/harness.js';
import { countOf, LOG, pipelineOf, rowsOf, xmlOf } from '../support/loading.js';
import { NEEDS_HTTPS, PASSWORD, sendBytes, startHttp } from '../support/remote-servers.js';
import { until } from '../support/until.js';
import { loadFrom } from './support.js';

await skipFileWithout(FULL_ONLY);

const BIG = lines(20_000);
const SMALL = Buffer.from('id,v\n1,a\n2,b\n');
const BASIC = `Basic ${Buffer.from(`ann:${PASSWORD}`).toString('base64')}`;

async function serving(t, handle, options) {
  const server = await startHttp(handle, options);
  t.teardown(server.stop);
  return { ...server, gets: () => server.requests.filter(({ method }) => method === 'GET') };
}

async function read(url) {
  return readAll((await resolveInputs([url], () => {}, { seconds: 20 }))[0]);
}

/** Sends whole files only, and breaks off the first transfer. `content` is called for each transfer. */
function breakingOnce(headers, content = () => BIG) {
  let transfers = 0;
  return (request, response) => {
    const bytes = content(transfers);
    response.writeHead(200, typeof headers === 'function' ? headers(transfers) : headers);
    if (request.method === 'HEAD' || transfers++ > 0) response.end(bytes);
    else response.write(bytes.subarray(0, bytes.length >> 1), () => response.destroy());
  };
}

tap.test('a broken transfer asks for the rest, also after a 503', async (t) => {
  const { url, gets } = await serving(t, (request, response) => {
    if (gets().length === 2) return response.writeHead(503).end();
    if (gets().length !== 1) return sendBytes(request, response, BIG, { etag: '"1"' });
    response.writeHead(200, { etag: '"1"', 'content-length': BIG.length });
    response.write(BIG.subarray(0, 1000), () => response.socket.end());
  });
  t.ok((await read(`${url}/a`)).bytes.equals(BIG));
  t.same(
    gets().map(({ headers }) => headers.range),
    [undefined, 'bytes=1000-', 'bytes=1000-'],
  );
});

tap.test('a server that is busy at first is retried for longer than one that cannot be reached', async (t) => {
  let busyUntil;
  const { url } = await serving(t, (request, response) => {
    busyUntil ??= Date.now() + (CONNECT_SECONDS + 3.5) * 1000;
    if (Date.now() < busyUntil) response.writeHead(503).end();
    else sendBytes(request, response, SMALL, { etag: '"1"' });
  });
  t.ok((await read(`${url}/a`)).bytes.equals(SMALL));
});

tap.test('a server without ranges, lengths or versions is resumed too', async (t) => {
  for (const headers of [{ etag: '"1"', 'content-length': BIG.length }, { etag: 'W/"1"' }, {}]) {
    const { url, gets } = await serving(t, breakingOnce(headers));
    t.ok((await read(`${url}/a`)).bytes.equals(BIG), JSON.stringify(headers));
    t.equal(gets().length, 2);
  }
});

tap.test('a change between two tries is noticed, by its version or else by its bytes', async (t) => {
  const content = (transfers) => (transfers === 0 ? BIG : Buffer.from(BIG).fill('9', 0, 1));
  const dated = (transfers) => ({ 'last-modified': new Date(1e12 + transfers * 1000).toUTCString() });
  for (const headers of [(transfers) => ({ etag: `"${transfers}"` }), dated, {}]) {
    const { url } = await serving(t, breakingOnce(headers, content));
    t.match((await read(`${url}/a`)).error, { code: 'ETL_CHANGED' });
  }
});

tap.test('a Content-Encoding that nobody asked for is undone, also across a break', async (t) => {
  for (const [name, pack] of Object.entries({ gzip: gzipSync, deflate: deflateSync, br: brotliCompressSync })) {
    const [plain, packed] = [BIG.subarray(0, 30_000), pack(BIG.subarray(0, 30_000))];
    const headers = { etag: '"1"', 'content-encoding': name, 'content-length': packed.length };
    const { url } = await serving(
      t,
      breakingOnce(headers, () => packed),
    );
    t.ok((await read(`${url}/a`)).bytes.equals(plain), name);
  }
});

tap.test('a login follows a redirect on its own server, and not to another', async (t) => {
  const other = await serving(t, (request, response) => sendBytes(request, response, SMALL));
  const { url, requests } = await serving(t, (request, response) => {
    if (request.headers.authorization !== BASIC) return response.writeHead(401).end();
    const location = { '/a': '/b', '/b': `${other.url}/c`, '/loop': '/loop', '/disk': 'file:///a.csv' }[request.url];
    response.writeHead(302, { location }).end();
  });
  const withLogin = url.replace('//', `//ann:${PASSWORD}@`);
  t.equal((await read(`${withLogin}/a`)).text, String(SMALL));
  t.ok(requests.some((request) => request.url === '/b'));
  t.same([...new Set(other.requests.map(({ headers }) => headers.authorization))], [undefined]);
  await t.rejects(read(`${url}/a`), { code: 'ETL_ACCESS', hint: /HTTP_PASSWORD/ });
  await t.rejects(read(`${withLogin}/loop`), { message: /redirects more than/ });
  await t.rejects(read(`${withLogin}/disk`), { message: /not safe to follow/ });
});

tap.test('a signed URL works without HEAD, and no secret is shown or stored', async (t) => {
  const { url, requests } = await serving(t, (request, response) => {
    if (request.method === 'HEAD') response.writeHead(403).end();
    else sendBytes(request, response, Buffer.from('id,v\n1,a\n2,b\n3,c,too many\n'));
  });
  const to = await emptyDatabase('duckdb');
  const path = `/a%2Fb/my%20sales.csv?day=3&X-Signature=${PASSWORD}`;
  const { notices } = await loadFrom(url.replace('//', `//ann:${PASSWORD}@`) + path, to);
  t.equal(requests.at(-1).url, path);
  t.same(await rowsOf(to, 'SELECT location FROM _etl_loads'), [`${url}/a%2Fb/my%20sales.csv?day=3&X-Signature=***`]);
  t.equal(await countOf(to, 'my_sales'), 2);
  const stored = await Promise.all(['loads', 'rejects', 'state'].map((name) => rowsOf(to, `_etl_${name}`)));
  t.notMatch(notices + stored, PASSWORD);
});

tap.test('the DTD that a DOCTYPE names comes from beside the file, and --dtd takes a URL', async (t) => {
  const body = '<d><r><w>&u;</w></r><r><w>g</w></r></d>';
  const files = {
    '/x/named.xml': `<!DOCTYPE d SYSTEM "../elsewhere/u.dtd">${body}`,
    '/x/bare.xml': body,
    '/x/u.dtd': '<!ENTITY u "kg">',
  };
  const { url } = await serving(t, (request, response) =>
    files[request.url] ? sendBytes(request, response, Buffer.from(files[request.url])) : response.writeHead(404).end(),
  );
  t.match(await loadFrom(`${url}/x/named.xml`, 'null'), { loaded: 2 });
  t.match(await loadFrom(`${url}/x/bare.xml`, 'null'), { loaded: 1, rejected: 1 });
  t.match(await loadFrom(`${url}/x/bare.xml`, 'null', { dtd: `${url}/x/u.dtd` }), { loaded: 2 });
  await t.rejects(read(`${url}/x/none.xml`), { code: 'ETL_NO_INPUT' });
  await t.rejects(read(`${url}/x/*.xml`), { code: 'ETL_USAGE', message: /cannot list/ });
});

tap.test('a file without a length or a version is still loaded only once', async (t) => {
  const { url } = await serving(t, (request, response) => response.writeHead(200).end(SMALL));
  const to = await emptyDatabase('duckdb');
  t.match(await loadFrom(`${url}/items.csv`, to), { loaded: 2, tables: { items: 2 } });
  t.match(await loadFrom(`${url}/items.csv`, to), { loaded: 0, resumed: 2 });
});

onEachDatabase('a known version skips a file only while the target still has its rows', async (t, to) => {
  let etag = '"1"';
  const bytes = Buffer.from(xmlOf([{ id: 1 }, { id: 2 }]));
  const { url, gets } = await serving(t, (request, response) => sendBytes(request, response, bytes, { etag }));
  const pipeline = pipelineOf(LOG);
  const again = async (options) => {
    const before = gets().length;
    const { loaded } = await loadFrom(`${url}/a.xml`, to, { pipeline, ...options });
    return [loaded, gets().length > before ? 'downloaded' : 'left'];
  };
  t.same(await again(), [2, 'downloaded']);
  t.same(await again(), [0, 'left']);
  etag = '"touched"';
  t.same(await again(), [0, 'downloaded']);
  t.same(await again(), [0, 'left']);
  t.same(await again({ reload: true }), [2, 'downloaded']);
  t.same(await again({ write: 'overwrite' }), [2, 'downloaded']);
  t.same(await again(), [0, 'left']);
  t.same(await again({ pipeline: pipelineOf({ other: LOG.log }) }), [2, 'downloaded']);
  await query(to, "UPDATE _etl_tables SET references_pending = 1 WHERE name = 'log'");
  t.same(await again(), [0, 'downloaded'], 'constraints that a killed run owes need a run');
  t.same(await again(), [0, 'left']);
  await query(to, 'DROP TABLE log');
  t.same(await again(), [2, 'downloaded']);
  t.equal(await countOf(to, 'log'), 2);
});

tap.test('a file that fails while its resume point is being resolved is not loaded twice', async (t) => {
  let [etag, goodTransfers] = ['"1"', Infinity];
  const { url } = await serving(t, (request, response) => {
    if (request.method === 'GET' && goodTransfers-- <= 0) response.writeHead(503).end();
    else sendBytes(request, response, SMALL, { etag });
  });
  const to = await emptyDatabase('duckdb');
  await loadFrom(`${url}/items.csv`, to);
  [etag, goodTransfers] = ['"touched"', 1];
  await t.rejects(loadFrom(`${url}/items.csv`, to, { retrySeconds: 0 }), { code: 'ETL_CONNECTION' });
  t.equal(await countOf(to, 'items'), 2);
});

tap.test('a certificate must be trusted, and HTTPS never leads to HTTP', NEEDS_HTTPS, async (t) => {
  const plain = await serving(t, (request, response) => sendBytes(request, response, SMALL));
  const handle = (request, response) => {
    if (request.headers.authorization !== 'Bearer abc') response.writeHead(401).end();
    else if (request.url === '/down') response.writeHead(302, { location: plain.url }).end();
    else sendBytes(request, response, SMALL);
  };
  const { url, certificate } = await serving(t, handle, { tls: true });
  await t.rejects(read(`${url}/a.csv`), { code: 'ETL_ACCESS', hint: /NODE_EXTRA_CA_CERTS.*HTTP_INSECURE/ });
  const env = { NODE_EXTRA_CA_CERTS: certificate, HTTP_TOKEN: 'abc' };
  t.match(await command(['inspect', `${url}/items.csv`], { env }), { status: 0, stdout: /items/ });
  t.intercept(process, 'env', { value: { ...process.env, HTTP_INSECURE: 'true', HTTP_TOKEN: 'abc' } });
  t.equal((await read(`${url}/a.csv`)).text, String(SMALL));
  await t.rejects(read(`${url}/down`), { message: /not safe to follow/ });
  t.same(plain.requests, []);
});

tap.test('a signal ends a load whose server is silent', async (t) => {
  const { url, gets } = await serving(t, (request, response) => request.method === 'HEAD' && response.end());
  const { child, ended } = start([`${url}/a.csv`, '--to', 'null'], { env: { ETL_REMOTE_TIMEOUT: '3600' } });
  await until(() => gets().length > 0);
  child.kill('SIGINT');
  t.match(await ended, { status: 1, stderr: /ETL_STOPPED/ });
});
