import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import { Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setTimeout } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import tap from 'tap';
import { dedupRecords, EtlError, load, readRecords, replay, writeRecords } from '../dist/index.js';
import { emptyDatabase, file, folder, FULL_ONLY } from './support/harness.js';
import { rowsOf, times } from './support/loading.js';
import { startHttp } from './support/remote-servers.js';

const CSV = 'a,b\n1,x\n';
const SMALL = { to: 'null', bloomMb: 1, cacheMb: 1 };
const loadCsv = (options) => load({ inputs: Buffer.from(CSV), ...SMALL, ...options });

/** The rows that `run` writes to its target, by table. */
async function tablesOf(run) {
  const tables = {};
  const write = ({ table, rows }, _, done) => done(void (tables[table] ??= []).push(...rows));
  await run(new Writable({ objectMode: true, write }));
  return tables;
}

tap.test('bytes, streams and URL objects are inputs', async (t) => {
  const server = await startHttp((_, response) => response.end(CSV));
  t.teardown(server.stop);
  const bytes = new TextEncoder().encode(CSV);
  for (const [name, inputs] of Object.entries({
    buffer: Buffer.from(CSV),
    view: new TextEncoder().encode(`--${CSV}--`).subarray(2, -2),
    arrayBuffer: bytes.buffer,
    blob: new Blob([CSV]),
    webStream: (await fetch(server.url)).body,
    textStream: new Response(CSV).body.pipeThrough(new TextDecoderStream()),
    generator: (async function* () {
      yield* [bytes.subarray(0, 5), bytes.subarray(5)];
    })(),
    fileUrl: pathToFileURL(file('a #1%.csv', CSV)),
    httpUrl: [new URL(`${server.url}/a.csv`)],
  })) {
    const tables = await tablesOf((to) => load({ ...SMALL, inputs, to, table: 't' }));
    t.strictSame(tables, { t: [{ _id: 1, a: 1, b: 'x' }] }, name);
  }
});

tap.test('what is no input or no target is a usage error', async (t) => {
  const locked = new Response(CSV).body;
  locked.getReader();
  for (const inputs of [5, [null], [{ a: 1 }], new Response(CSV), locked, new URL('file://host/a.csv')]) {
    await t.rejects(loadCsv({ inputs }), { code: 'ETL_USAGE', message: /^an input cannot be read/ });
  }
  for (const to of [null, {}, new WritableStream()]) await t.rejects(loadCsv({ to }), { code: 'ETL_USAGE' });
  await t.rejects(load(), { code: 'ETL_USAGE' });
});

tap.test('a stream that fails, also before its turn, fails the load and not the process', async (t) => {
  const broken = new ReadableStream({ pull: (controller) => controller.error(new Error('cut')) });
  await t.rejects(loadCsv({ inputs: broken }), { code: 'ETL_CORRUPT', message: /cut/ });
  const inputs = [file('a.csv', CSV), createReadStream(join(folder(), 'none'))];
  await t.rejects(loadCsv({ inputs }), { code: 'ETL_CORRUPT', message: /ENOENT/ });
});

tap.test('a callback that throws or rejects stops the load, and becomes its error', async (t) => {
  const cause = new Error('mine');
  const fail = () => {
    throw cause;
  };
  for (const name of ['onProgress', 'onNotice', 'onReject']) {
    for (const callback of [fail, async () => fail()]) {
      const endless = new Readable({ read() {} });
      endless.push('{"a":1}\n{"a":2}\n{"a"}\n');
      const inputs = name === 'onProgress' ? endless : Buffer.from(endless.read());
      const error = await loadCsv({ inputs, [name]: callback }).catch((thrown) => thrown);
      t.same(
        [error instanceof EtlError, error.code, error.message, error.cause === cause],
        [true, 'ETL_CALLBACK', `${name} failed: mine`, true],
      );
    }
  }
  const late = { inputs: Buffer.from('{"a":1}\n{"a"}\n'), onReject: () => setTimeout(100).then(fail) };
  await t.rejects(loadCsv(late), { code: 'ETL_CALLBACK', summary: { loaded: 1, rejected: 1 } });
});

tap.test('a load that a callback has stopped is resumed by the next call', FULL_ONLY, async (t) => {
  const to = await emptyDatabase('duckdb');
  const inputs = file('t.jsonl', times(3000, (n) => (n === 5 ? '{"n"}\n' : `{"n":${n}}\n`)).join(''));
  const onReject = () => Promise.reject(new Error('mine'));
  await t.rejects(loadCsv({ inputs, to, batchSize: 100, onReject }), { code: 'ETL_CALLBACK' });
  await loadCsv({ inputs, to });
  t.same(await rowsOf(to, 'SELECT count(*) AS every, count(DISTINCT n) AS once FROM t'), ['2999|2999']);
});

tap.test('an option that does not exist gets a warning, or with strictOptions an error', async (t) => {
  const warnings = [];
  const onNotice = (notice) => notice.startsWith('warning') && warnings.push(notice);
  const unknown = { target: 'x', keys: 'a', mode: 'x', maxRecordSize: 1, noInfer: true, depth: 1, onprogress() {} };
  const limits = { maxDepth: 1, depth: 9 };
  t.match(await loadCsv({ ...unknown, queue: 'x', absent: undefined, limits, onNotice }), { loaded: 1 });
  t.equal(warnings[0], 'warning: there is no option "target", so it is ignored. Did you mean "to"?');
  t.same(
    warnings.map((warning) => /mean "(.*)"/.exec(warning)?.[1]),
    ['to', 'key', 'write', 'limits.recordBytes', 'infer', 'limits.depth', 'onProgress', undefined, 'limits.depth'],
  );
  const strict = { strictOptions: true };
  const refused = { code: 'ETL_USAGE', message: 'there is no option "keys".', hint: 'Did you mean "key"?' };
  await t.rejects(loadCsv({ ...strict, keys: 'a' }), refused);
  await t.rejects(replay({ ...strict, keys: 'a' }), refused);
  await t.rejects(pipeline([[]], writeRecords({ ...strict, keys: 'a' })), refused);
  const writer = writeRecords({ ...strict, ...SMALL });
  await pipeline([CSV], readRecords(strict), writer);
  t.equal(writer.summary.loaded, 1);
});

tap.test('Infinity lifts a limit, and is refused where it means nothing', FULL_ONLY, async (t) => {
  const limits = { depth: Infinity, recordBytes: Infinity, entityExpansion: Infinity };
  const names = ['workers', 'batchSize', 'writeConcurrency', 'maxColumns', 'maxTables', 'maxErrors'];
  const unlimited = { limits, ...Object.fromEntries(names.map((name) => [name, Infinity])) };
  for (const text of [
    `<d>${'<r><a>1</a><b>&amp;</b></r>'.repeat(50_000)}</d>`,
    '{"a":1,"b":"some more text"}\n'.repeat(50_000),
    `a,b\n${'1,some more text than that\n'.repeat(50_000)}`,
  ]) {
    const to = await emptyDatabase('duckdb');
    t.match(await loadCsv({ ...unlimited, to, inputs: Buffer.from(text) }), { loaded: 50_000 });
  }
  for (const name of ['skipLines', 'bloomMb', 'cacheMb']) {
    await t.rejects(loadCsv({ [name]: Infinity }), { code: 'ETL_USAGE', hint: 'Give a finite number.' });
  }
});

tap.test('a Map, a Set and bytes in a record are stored', async (t) => {
  const record = (tag) => ({
    id: 1,
    size: new Map([['width', 2n]]),
    tags: new Set([tag]),
    photo: Buffer.from([0, 255, 16]),
    icon: new Uint8Array([1, 2]),
    weights: new Float32Array([0.5]),
  });
  const write = (records) =>
    tablesOf((to) => pipeline([records], dedupRecords({ key: 'id' }), writeRecords({ ...SMALL, to, table: 't' })));
  const plain = (tag) => ({ id: 1, size: { width: 2 }, tags: [tag], photo: 'AP8Q', icon: 'AQI=', weights: [0.5] });
  const tables = await write([record('a'), record('b')]);
  t.equal(tables.t.length, 2);
  t.strictSame(tables, await write([plain('a'), plain('b')]));
  for (const keys of [[1, '1'], [{}], [Symbol('s')]]) {
    const size = new Map(keys.map((key) => [key, 1]));
    await t.rejects(write([{ size }]), { code: 'ETL_USAGE', message: /Map in "size"/ });
  }
});
