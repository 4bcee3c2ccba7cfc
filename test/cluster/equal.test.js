// A load through the queue must end as the same load does in one process.
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { gzipSync } from 'node:zlib';
import tap from 'tap';
import { QueueLoader } from '../../dist/cluster/submit/queue-loader.js';
import { load } from '../../dist/index.js';
import { openStore } from '../../dist/storage/open-store.js';
import { checkTarget, TABLES, workload } from '../faults/workload.js';
import { query } from '../support/clients.js';
import { emptyDatabase, file, folder, FULL_ONLY, needs, onEachDatabase, skipFileWithout } from '../support/harness.js';
import { needsPrograms } from '../support/programs.js';
import { countOf, inputOf, ITEMS, LOG, pipelineOf, rowsOf, times, xmlOf } from '../support/loading.js';
import { NEEDS_S3, sendBytes, startHttp, startS3 } from '../support/remote-servers.js';
import { SERVERS } from '../support/sessions.js';
import { dump } from '../support/tables.js';
import { CASES, lateChanges } from './inputs.js';
import { PASSWORDS, startRedis, startWorker } from './support.js';

/** Its databases are the quickest to create. */
await skipFileWithout(FULL_ONLY, needsPrograms('redis-server', 'zip'));
const [redis, s3] = await Promise.all([startRedis(), NEEDS_S3.skip ? undefined : startS3()]);
Object.assign(process.env, s3?.env);
const env = PASSWORDS;
const workers = await Promise.all([
  startWorker(redis, { env }),
  startWorker(redis, { env, words: ['--workers', '1'] }),
]);
tap.teardown(() => Promise.all([s3?.stop(), redis.halt(), ...workers.map((worker) => worker.stop())]));

const SMALL = { workers: 0, bloomMb: 1, cacheMb: 1 };

async function viaQueue({ rangeSize = 2048, anyOrder, ...options }) {
  const loader = new QueueLoader({ queue: redis.url, rangeSize, anyOrder });
  return loader.load({ ...SMALL, ...options }).finally(() => loader.close());
}

const alone = (options) => load({ ...SMALL, ...options });
const errorOf = (loading) =>
  loading.then(
    () => ({}),
    (error) => error,
  );

/** The tables, the rejects, and what the ledger knows each input by. */
async function stateOf(target) {
  const tables = await dump(target);
  for (const table of Object.values(tables)) table.rows = table.rows.map((row) => JSON.stringify(row)).sort();
  return {
    tables,
    rejects: await rowsOf(target, 'SELECT source, line, byte_offset, code, reason, raw, context FROM _etl_rejects'),
    loads: await rowsOf(
      target,
      `SELECT source, state, CASE state WHEN 'finished' THEN head_digest END, end_byte, end_line, digest FROM _etl_loads JOIN _etl_ranges r ON load_id = id
       WHERE end_byte = (SELECT MAX(end_byte) FROM _etl_ranges WHERE load_id = r.load_id)`,
    ),
  };
}

/** A repeat of a row in another range counts as loaded. */
function countsOf({ read, loaded, duplicates, filtered, rejected, resumed, setAside, corruptFiles }) {
  return { read, taken: loaded + duplicates, filtered, rejected, resumed, setAside, corruptFiles };
}

async function compare(t, target, database, options) {
  const reference = await emptyDatabase(database);
  const [expected, summary] = await Promise.all([
    alone({ ...options, to: reference }),
    viaQueue({ ...options, to: target }),
  ]);
  t.ok(summary.read > 0);
  t.same(countsOf(summary), countsOf(expected));
  t.same(await stateOf(target), await stateOf(reference));
}

for (const [name, make] of Object.entries(CASES)) {
  const test = async (t, target, _kind, database) => {
    const { isWhole = false, ...options } = make();
    await compare(t, target, database, options);
    t.equal((await countOf(target, '_etl_ranges')) === 1, isWhole);
  };
  onEachDatabase(name, test, SERVERS);
}

onEachDatabase(
  'both workers commit, and the last version wins, with each name once in a look-up',
  async (t, target) => {
    const { records, expected } = workload(400);
    const told = [];
    const onReject = ({ line, code }) => told.push(`${line}|${code}`);
    await viaQueue({ inputs: [inputOf(records)], pipeline: pipelineOf(TABLES), to: target, rangeSize: 4096, onReject });
    await checkTarget(t, target, expected);
    t.same(told.sort(), expected.rejects);
    t.same(await query(target, 'SELECT COUNT(DISTINCT writer) FROM _etl_ranges'), [['2']]);
    t.same(await query(target, 'SELECT COUNT(*) - COUNT(DISTINCT name) FROM labels'), [['0']]);
  },
  SERVERS,
);

onEachDatabase(
  'an inferred schema changes late, and again in the next input',
  async (t, target, _kind, database) => {
    await compare(t, target, database, { inputs: lateChanges(), rangeSize: 128 * 1024 });
    t.equal(await countOf(target, 'r__t'), 1800 + 299 + 3);
  },
  SERVERS,
);

onEachDatabase(
  'tidy text widens, and a variant is added, after many ranges',
  async (t, target, _kind, database) => {
    const payloads = { Push: { ref: 'main', size: 1 }, Issue: { title: 'Crash', open: true }, Fork: { into: 'x' } };
    const event = (n) => {
      const type = Object.keys(payloads)[n % (n < 8000 ? 2 : 3)];
      return JSON.stringify({
        type,
        payload: payloads[type],
        note: 'n'.repeat(n < 6000 ? 9 : n / 30),
        p: 'x'.repeat(800),
      });
    };
    const inputs = [file('events.jsonl', times(9000, event).join('\n'))];
    await compare(t, target, database, { inputs, tidy: true, rangeSize: 512 * 1024 });
    t.same(await rowsOf(target, 'SELECT COUNT(*), MIN(LENGTH(note)) FROM events'), ['9000|9']);
    t.ok((await countOf(target, 'fork')) > 300);
  },
  SERVERS,
);

onEachDatabase(
  'a trailer and a second section come after many ranges',
  async (t, target, _kind, database) => {
    const section = (name) =>
      `<${name}>${times(4500, (n) => `<r><n>${n}</n><p>${'x'.repeat(1000)}</p></r>`).join('\n')}</${name}>`;
    const inputs = [file('in.xml', `<d>${section('old')}${section('new')}<count>9000</count></d>`)];
    await compare(t, target, database, { inputs, rangeSize: 512 * 1024 });
    const joined = 'SELECT _section, d.count, COUNT(*) FROM r JOIN d ON d._id = _d_id GROUP BY _section, d.count';
    t.same(await rowsOf(target, joined), ['new|9000|4500', 'old|9000|4500']);
  },
  SERVERS,
);

onEachDatabase(
  'a version that comes back after another is not taken for a repeat',
  async (t, target) => {
    const records = times(600, (n) => ({ id: n % 10, v: Math.floor(n / 60) % 2 && n < 540 ? 'other' : 'first' }));
    await viaQueue({ inputs: [inputOf(records)], pipeline: pipelineOf(ITEMS), to: target });
    t.same(await rowsOf(target, 'SELECT DISTINCT v FROM items'), ['first']);
  },
  SERVERS,
);

for (const [name, first, second] of [
  ['without the queue', viaQueue, alone],
  ['with the queue', alone, viaQueue],
]) {
  onEachDatabase(
    `a failed load is resumed ${name}, and then known as finished`,
    async (t, target, _kind, database) => {
      const xml = xmlOf(times(400, (n) => ({ id: n, v: 'é'.repeat(n % 9) })));
      const whole = Buffer.from(`<?xml version="1.0" encoding="ISO-8859-1"?>${xml}`, 'latin1');
      const options = { inputs: [file('in.xml', whole.subarray(0, 9000))], to: target };
      const { code, position, summary } = await errorOf(first(options));
      t.match({ code, position }, { code: 'ETL_CORRUPT', position: { line: summary.read + 2 } });

      writeFileSync(options.inputs[0], whole);
      t.match(await second(options), { resumed: summary.read, read: 400 - summary.read });
      t.match(await first(options), { resumed: 400, read: 0 });
      const reference = await emptyDatabase(database);
      await alone({ ...options, to: reference });
      t.same(await stateOf(target), await stateOf(reference));
    },
    SERVERS,
  );
}

onEachDatabase(
  'an input that differs from the committed bytes is refused',
  async (t, target) => {
    const xml = xmlOf(times(4000, (n) => ({ id: n, v: 'old' })));
    const options = { inputs: [file('in.xml', xml.slice(0, 100_000))], pipeline: pipelineOf(LOG), rangeSize: 32_768 };
    await errorOf(viaQueue({ ...options, to: target }));
    writeFileSync(options.inputs[0], xml.replace('>2900<', '>9999<'));
    t.match(await errorOf(viaQueue({ ...options, to: target })), { code: 'ETL_CHANGED' });
  },
  SERVERS,
);

tap.test('the targets of a fan-out resume from different places', needs('mysql', 'postgres'), async (t) => {
  const to = await Promise.all(['postgres', 'mysql'].map(emptyDatabase));
  const xml = xmlOf(times(300, (n) => ({ n, t: ['a', 'b'] })));
  const inputs = [file('in.xml', xml.slice(0, 5000))];
  await errorOf(alone({ inputs, to: to[1] }));
  writeFileSync(inputs[0], xml);
  await viaQueue({ inputs, to });
  for (const target of to) {
    t.same(await rowsOf(target, 'SELECT _id, n FROM r'), times(300, (n) => `${n + 1}|${n}`).sort());
    t.same(await rowsOf(target, 'SELECT COUNT(*), MAX(_id) FROM r__t'), ['600|600']);
  }
});

onEachDatabase(
  'an overwrite replaces the rows, and --reload adds them again',
  async (t, target) => {
    const terms = { pipeline: pipelineOf(LOG), to: target };
    await alone({ ...terms, inputs: [inputOf([{ id: 0, v: 'old' }])] });
    const inputs = [inputOf(times(200, (id) => ({ id, v: 'new' })))];
    await viaQueue({ ...terms, inputs, write: 'overwrite' });
    t.same(await rowsOf(target, 'SELECT v, COUNT(*) FROM log GROUP BY v'), ['new|200']);
    await viaQueue({ ...terms, inputs, reload: true });
    t.equal(await countOf(target, 'log'), 400);
  },
  SERVERS,
);

onEachDatabase(
  'the error modes count over all ranges, and name the first bad record',
  async (t, target) => {
    const inputs = [inputOf(times(600, (n) => ({ id: n > 100 && n % 100 === 0 ? 'bad' : n })))];
    const options = { inputs, pipeline: pipelineOf(LOG), to: target };
    const failed = await errorOf(viaQueue({ ...options, onError: 'fail' }));
    t.match(failed, { code: 'ETL_CAST', position: { line: 202 }, summary: { read: 200 } });
    t.equal(await countOf(target, 'log'), 200);
    const tooMany = await errorOf(viaQueue({ ...options, maxErrors: 2 }));
    t.match(tooMany, { code: 'ETL_TOO_MANY_ERRORS', summary: { rejected: 2 } });
    t.equal(await countOf(target, 'log'), 200 + tooMany.summary.loaded);
  },
  SERVERS,
);

onEachDatabase(
  'a corrupt input is skipped from where it breaks, and one without records is passed',
  (t, target, _kind, database) => {
    const xml = xmlOf(times(300, (n) => ({ n })));
    const inputs = [
      file('a.xml', '<d/>'),
      file('b.xml', xml.slice(0, 4005)),
      file('c.xml', xmlOf([{ n: 1 }, { n: 2 }])),
    ];
    return compare(t, target, database, { inputs, record: ['r'], skipCorruptFiles: true });
  },
  SERVERS,
);

onEachDatabase(
  'ranges are read from S3, and the members of a folder keep their order',
  async (t, target, _kind, database) => {
    const { store } = await openStore(s3.url);
    await store.write('/in/a.xml', Buffer.from(xmlOf(times(300, (id) => ({ id, v: 'a' })))));
    await store.write('/in/b.xml.gz', gzipSync(xmlOf(times(100, (id) => ({ id, v: 'b' })))));
    await store.close();
    await compare(t, target, database, { inputs: [`${s3.url}/in/*`], pipeline: pipelineOf(ITEMS) });
    t.same(await rowsOf(target, 'SELECT v, COUNT(*) FROM items GROUP BY v'), ['a|200', 'b|100']);
  },
  { ...SERVERS, ...NEEDS_S3 },
);

onEachDatabase(
  'a file on the web is split only if the server sends ranges',
  async (t, target) => {
    const bytes = (first) => Buffer.from(xmlOf(times(300, (n) => ({ id: first + n }))));
    const web = await startHttp((request, response) => {
      if (request.url === '/ranged.xml') return sendBytes(request, response, bytes(0));
      response.writeHead(200, { 'content-length': bytes(300).length, etag: '"1"' }).end(bytes(300));
    });
    t.teardown(web.stop);
    await viaQueue({
      inputs: [`${web.url}/ranged.xml`, `${web.url}/whole.xml`],
      pipeline: pipelineOf(LOG),
      to: target,
    });
    t.same(await rowsOf(target, 'SELECT id FROM log'), times(600, String).sort());
    const split = 'SELECT source, SIGN(COUNT(*) - 1) FROM _etl_ranges JOIN _etl_loads ON id = load_id GROUP BY source';
    t.same(await rowsOf(target, split), [`${web.url}/ranged.xml|1`, `${web.url}/whole.xml|0`]);
    const signed = await errorOf(viaQueue({ inputs: [`${web.url}/whole.xml?token=abc`], to: target }));
    t.match(signed, { code: 'ETL_USAGE', message: /token=\*\*\* cannot be an input/ });
  },
  SERVERS,
);

onEachDatabase(
  'with anyOrder, inputs load side by side',
  async (t, target) => {
    const into = folder();
    const shard = (k) => gzipSync(xmlOf(times(50, (n) => ({ id: n === 0 ? 'bad' : 50 * k + n }))));
    const inputs = times(4, (k) => file(`${k}.xml.gz`, shard(k), into));
    const summary = await viaQueue({ inputs, pipeline: pipelineOf(ITEMS), to: target, anyOrder: true });
    t.match(summary, { read: 200, loaded: 196, rejected: 4, setAside: true, tables: { items: 196 } });
    t.equal(await countOf(target, 'items'), 196);
  },
  SERVERS,
);

tap.test("a function comes from the worker's disk, and its text is in no job", async (t) => {
  const pipeline = pipelineOf({ log: { columns: { id: { clean: [{ function: './f.mjs#odd' }] } } } });
  const module = file(
    'f.mjs',
    "export const odd = (id) => { if (id % 2) return id; throw new Error('even'); };",
    dirname(pipeline),
  );
  const sent = [];
  const monitor = await redis.use((client) => client.monitor());
  t.teardown(() => monitor.disconnect());
  monitor.on('monitor', (_, words) => sent.push(...words));
  const inputs = [inputOf(times(300, (id) => ({ id })))];
  t.match(await viaQueue({ inputs, pipeline, to: 'null' }), { loaded: 150, rejected: 150 });
  t.ok(sent.join().includes(module));
  t.notOk(sent.join().includes(readFileSync(module, 'utf8').slice(0, 20)));
});
