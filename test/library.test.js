import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setImmediate } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import tap from 'tap';
import * as library from '../dist/index.js';
import { emptyDatabase, folder, needs, ROOT } from './support/harness.js';
import { countOf, FILMS, rowsOf, times, xmlOf } from './support/loading.js';
import { sendBytes, startHttp } from './support/remote-servers.js';
import { dump } from './support/tables.js';
import { until } from './support/until.js';

const { cleanRecords, dedupRecords, load, readRecords, writeRecords } = library;
const bytesOf = (text) => Readable.from([Buffer.from(text)]);

async function through(source, ...stages) {
  const records = [];
  await pipeline(source, ...stages, async (batches) => {
    for await (const batch of batches) records.push(...batch);
  });
  return records;
}

tap.test('the exports are those that are promised', async (t) => {
  const names = ['EtlError', 'cleanRecords', 'dedupRecords', 'load', 'readRecords', 'replay', 'writeRecords'];
  t.same(Object.keys(library), names);
});

tap.test('a load takes a stream, a pipeline as an object and a sink of its caller', async (t) => {
  const got = [];
  const sink = new Writable({ objectMode: true, write: (rows, _, done) => done(void got.push(rows)) });
  const rejects = [];
  const summary = await load({
    inputs: Readable.from([xmlOf([{ id: 1, v: 'old' }, { id: 'x' }, { id: 1, v: 'new', star: 's' }])]),
    pipeline: { record: 'r', tables: { films: FILMS.films, casts: { each: 'star', columns: { name: '.' } } } },
    to: sink,
    onReject: ({ code, line }) => rejects.push([code, line]),
  });
  t.strictSame(got, [
    { table: 'films', rows: [{ id: 1, v: 'new' }] },
    { table: 'casts', rows: [{ name: 's' }] },
  ]);
  t.same([summary.read, summary.loaded, rejects, sink.writableFinished], [3, 2, [['ETL_CAST', 3]], true]);
});

tap.test('a sink of the caller gets a remote file, also one that another target has', async (t) => {
  const server = await startHttp((request, response) =>
    sendBytes(request, response, Buffer.from('{"a":1}'), { etag: '"1"' }),
  );
  t.teardown(server.stop);
  const database = await emptyDatabase('duckdb');
  for (const others of [[], [database], [database]]) {
    const got = [];
    const sink = new Writable({ objectMode: true, write: ({ rows }, _, done) => done(void got.push(...rows)) });
    await load({ inputs: `${server.url}/in.json`, to: [...others, sink] });
    t.strictSame(got, [{ _id: 1, a: 1 }]);
  }
});

tap.test('a load rejects with a code: for a mistake, for a sink that fails, and when it is aborted', async (t) => {
  const inputs = () => bytesOf('a,b\n1,2\n');
  const mistaken = { tables: { t: { columns: { a: { type: 'integr' } } } } };
  await t.rejects(load({ inputs: inputs(), pipeline: mistaken }), {
    code: 'ETL_PIPELINE',
    message: /^tables.t.columns.a.type/,
  });
  const full = new Writable({ objectMode: true, write: (_rows, _, done) => done(new Error('no room')) });
  await t.rejects(load({ inputs: inputs(), to: full }), { code: 'ETL_TARGET', message: /no room/ });

  const stop = new AbortController();
  const endless = new Readable({ read() {} });
  endless.push('{"a":1}\n{"a":2}\n');
  const onProgress = ({ bytes }) => bytes > 0 && stop.abort();
  await t.rejects(load({ inputs: endless, to: 'null', signal: stop.signal, onProgress }), { code: 'ETL_STOPPED' });
});

tap.test('a wrong value of an option is refused, and not taken for the default', async (t) => {
  const loadWith = (options) => load({ inputs: bytesOf('a,b\n1,2\n'), to: 'null', ...options });
  await t.rejects(loadWith({ onError: 'FAIL' }), {
    code: 'ETL_USAGE',
    message: "the option onError cannot be 'FAIL'.",
    hint: 'Did you mean "fail"?',
  });
  for (const wrong of [
    { write: 'replace' },
    { batchSize: 0 },
    { maxErrors: 'none' },
    { limits: { depth: '9' } },
    { to: [] },
  ]) {
    await t.rejects(loadWith(wrong), { code: 'ETL_USAGE', message: /^the option/ });
  }
  await t.rejects(library.replay({ batchSize: 0 }), { message: /^the option batchSize/ });
  t.match(await loadWith({ maxErrors: '2.5%', retrySeconds: Infinity, write: undefined }), { loaded: 1 });
});

tap.test('a replay asks for the pipeline object that its load had', async (t) => {
  const to = await emptyDatabase('duckdb');
  const pipelineWith = (id) => ({ tables: { t: { columns: { id } } } });
  await load({ inputs: bytesOf('{"id":"1 pc"}'), pipeline: pipelineWith({ type: 'integer' }), to });
  await t.rejects(library.replay({ to }), { code: 'ETL_USAGE', message: /pipeline object/ });
  await library.replay({ to, pipeline: pipelineWith({ type: 'integer', clean: { extract: '\\d' } }) });
  t.same(await rowsOf(to, 't'), ['1']);
});

tap.test('every format is read as records, with no digit lost', async (t) => {
  const xml = '<d><r k="1"><t>a</t><t lang="en">b</t></r><r k="2"/></d>';
  t.strictSame(await through(Readable.from([gzipSync(xml)]), readRecords()), [
    { '@k': '1', t: ['a', { '@lang': 'en', '#text': 'b' }] },
    { '@k': '2' },
  ]);
  t.strictSame(await through(bytesOf('id;name\n007;"a;b"\n'), readRecords()), [{ id: '007', name: 'a;b' }]);
  const json = '[{"n":9007199254740993,"x":[0.5,1e999,"1234567890123456 \\" 1",null]},{"n":9007199254740992}]';
  t.strictSame(await through(bytesOf(json), readRecords()), [
    { n: '9007199254740993', x: [0.5, '1e999', '1234567890123456 " 1', null] },
    { n: 9007199254740992 },
  ]);
});

tap.test('a bad record ends the reading, unless there is onReject', async (t) => {
  const xml = '<d>\n<r><v>1</v></r>\n<r><v>&</v></r>\n<r><v>3</v></r></d>';
  await t.rejects(through(bytesOf(xml), readRecords()), { code: 'ETL_MALFORMED', position: { line: 3 } });
  const rejects = [];
  const records = await through(bytesOf(xml), readRecords({ onReject: ({ raw }) => rejects.push(String(raw)) }));
  t.same([records, rejects], [[{ v: '1' }, { v: '3' }], ['<r><v>&</v></r>']]);
  await t.rejects(through(bytesOf(xml.slice(0, 15)), readRecords({ record: 'r' })), { code: 'ETL_CORRUPT' });
});

tap.test('a reader waits for a slow consumer, and lets go of its source when that stops', async (t) => {
  let given = 0;
  const lines = Buffer.from(`{"text":"${'x'.repeat(1000)}"}\n`.repeat(250));
  const endless = new Readable({
    read: () => setImmediate().then(() => endless.push((given += lines.length) && lines)),
  });
  const consumer = async (batches) => {
    await batches[Symbol.asyncIterator]().next();
    for (let before = -1; before < given; await new Promise((resolve) => setTimeout(resolve, 200))) before = given;
    throw new Error('enough');
  };
  await t.rejects(pipeline(endless, readRecords({ workers: 0 }), consumer), /enough/);
  t.ok(given < 40e6 && endless.destroyed, `${given} bytes were read`);
});

tap.test('records are cleaned and deduplicated', async (t) => {
  const records = [
    { id: 1, name: ' a ', tags: [{ t: 'x' }, { t: { '@k': '1', '#text': 'y' } }] },
    { id: 2 },
    { id: 2, name: 'none' },
    { id: 2, name: 'b' },
    { id: 2 },
    { name: 'c' },
    { name: 'c' },
  ];
  const clean = cleanRecords({ name: ['trim', { default: 'none' }], 'tags/t': 'upper' });
  t.strictSame(await through(Readable.from([records]), clean, dedupRecords({ key: 'id', cacheMb: 1 })), [
    { id: 1, name: 'a', tags: [{ t: 'X' }, { t: { '@k': '1', '#text': 'Y' } }] },
    ...['none', 'b', 'none'].map((name) => ({ id: 2, name })),
    ...times(2, () => ({ name: 'c' })),
  ]);
  t.strictSame(await through(Readable.from([[{ at: new Date(5) }]]), cleanRecords({ at: 'trim' })), [
    { at: '1970-01-01T00:00:00.005Z' },
  ]);
  await t.rejects(through(Readable.from([[{}]]), cleanRecords({ a: 'trimm' })), { code: 'ETL_PIPELINE', hint: /trim/ });
  await t.rejects(through(bytesOf('{}'), cleanRecords({})), { code: 'ETL_USAGE' });
});

tap.test('records are written as typed, related tables, and a broken run resumes', needs('postgres'), async (t) => {
  const to = await emptyDatabase('postgres');
  const records = times(4, (n) => ({ id: 2n ** 60n + BigInt(n), qty: String(n), zip: `00${n}`, tags: ['a', 'b'] }));
  const sink = () => writeRecords({ to, table: 'items', batchSize: 2 });
  async function* broken() {
    yield records.slice(0, 2);
    await until(async () => (await countOf(to, 'items')) === 2);
    throw new Error('the source broke');
  }
  await t.rejects(pipeline(broken, sink()), /the source broke/);

  const again = sink();
  await pipeline([records], again);
  t.match(again.summary, { resumed: 2, loaded: 2 });
  const { items, items__tags: tags } = await dump(to);
  t.match(items.types, { id: 'integer', qty: 'integer', zip: 'text' });
  t.same([items.rows[3].id, items.rows[3].zip, tags.rows.length], ['1152921504606846979', '003', 8]);
  await t.rejects(pipeline([records], writeRecords({ to: 'nowhere' })), { code: 'ETL_USAGE' });
});

tap.test('the samples run, and the library prints nothing of its own', async (t) => {
  const to = join(folder(), 'sample.duckdb');
  const run = (sample) =>
    String(execFileSync(process.execPath, [join(ROOT, 'samples', sample), to], { stdio: 'pipe' }));
  t.equal(run('load.js'), '4 read, 0 rejected, 0 from an earlier run\n');
  t.equal(run('streams.js'), '3 movies loaded\n');
  t.match(await rowsOf(to, 'SELECT title, decade FROM decades'), [/^[^a-z]+\|\d{3}0$/]);
  t.same(await rowsOf(to, 'SELECT SUM(movies) FROM genre_totals'), ['4']);
});
