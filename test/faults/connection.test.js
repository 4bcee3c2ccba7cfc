import { PassThrough, Readable } from 'node:stream';
import { query } from '../support/clients.js';
import { emptyDatabase, FULL_ONLY, LONG, onEachDatabase, skipFileWithout } from '../support/harness.js';
import { countOf, loadInto, LOG, rowsOf, times, xmlOf } from '../support/loading.js';
import { SERVERS } from '../support/sessions.js';
import { until } from '../support/until.js';
import { startProxy } from './proxy.js';
import { checkTarget, seeded, TABLES, workload } from './workload.js';

await skipFileWithout(FULL_ONLY);

/** The protocols put five bytes before a statement, and MySQL 8 two more. */
const COMMIT = /^.{5,7}COMMIT/s;
const LEDGER = /_etl_(ranges|loads|rejects)/;
const CHANGE = /^.{5,7}(COMMIT|CREATE (?!TEMP)|ALTER|DROP (?!TEMP)|UPDATE)/s;

async function loadThrough(to, judge, ...rest) {
  const proxy = await startProxy(to, judge);
  return loadInto(proxy.url, ...rest).finally(proxy.close);
}

for (const lose of ['request', 'reply']) {
  onEachDatabase(
    `each step of a batch in turn loses its ${lose}`,
    async (t, to) => {
      // The first batch passes. After it, each is cut one step later than the last, and its next try passes.
      let [step, armed, recorded, done] = [0, false, false, false];
      const cuts = [];
      const judge = (message, session) => {
        session.step = message.includes('BEGIN') ? 0 : session.step + 1;
        recorded ||= message.includes('INSERT INTO _etl_ranges');
        const commit = COMMIT.test(message);
        if (done || !armed || !(session.step === step || commit)) return void (armed ||= recorded && commit);
        cuts.push(message);
        armed = false;
        // Batches differ in length, so a short one may reach its COMMIT before any cut has fallen on the ledger.
        done = commit && LEDGER.test(cuts.join());
        step = commit ? session.step - 1 : step + 1;
        return lose;
      };
      const { records, expected } = workload(250);
      const summary = await loadThrough(to, judge, TABLES, records, { batchSize: 5, writeConcurrency: 1 });
      t.match(summary, { read: 250, loaded: 200, rejected: 50, notices: /Trying again/ });
      for (const sql of [/BEGIN/, /labels/, /COPY|LOAD DATA|INSERT INTO `log`/, LEDGER]) t.match(cuts.join(), sql);
      t.ok(done && cuts.length > 20, `${cuts.length} cuts, the last at a COMMIT`);
      await checkTarget(t, to, expected);
    },
    SERVERS,
  );
}

onEachDatabase(
  'with batches side by side, lost commits and lost replies double no keyless row',
  async (t, to) => {
    let commits = 0;
    const judge = (message, session) => {
      session.recorded ||= message.includes('INSERT INTO _etl_ranges');
      if (!session.recorded || !COMMIT.test(message)) return undefined;
      return ['reply', undefined, 'request', undefined][commits++ % 4];
    };
    const records = times(40, (id) => ({ id, v: 'x' }));
    const summary = await loadThrough(to, judge, LOG, records, { batchSize: 4, writeConcurrency: 3 });
    t.match(summary, { loaded: 40, tables: { log: 40 } });
    t.ok(commits > 10);
    t.same(await rowsOf(to, 'log'), records.map(({ id }) => `${id}|x`).sort());
  },
  SERVERS,
);

onEachDatabase(
  'a server that comes back without its last commit is noticed, and the same command fills the gap',
  async (t, to) => {
    const xml = xmlOf(times(4000, (id) => ({ id, v: 'x' })));
    const input = new PassThrough();
    let crashed = false;
    const judge = (message) => {
      if (!crashed || !message.includes('BEGIN')) return undefined;
      crashed = false;
      return 'request';
    };
    const loading = loadThrough(to, judge, LOG, input, { batchSize: 1000, writeConcurrency: 1 });
    const split = xml.indexOf('<id>3000<');
    input.write(xml.slice(0, split));
    await until(async () => (await countOf(to, 'log')) === 3000);
    const [[last, records]] = await query(
      to,
      'SELECT start_byte, records_read FROM _etl_ranges ORDER BY start_byte DESC',
    );
    await query(
      to,
      `DELETE FROM _etl_ranges WHERE start_byte = ${last}; DELETE FROM log WHERE id >= ${3000 - records}`,
    );
    crashed = true;
    input.end(xml.slice(split));
    await t.rejects(loading, { code: 'ETL_TARGET', message: /lost batches/ });
    await loadInto(to, LOG, Readable.from([xml]));
    t.same(await rowsOf(to, 'SELECT COUNT(*), COUNT(DISTINCT id) FROM log'), ['4000|4000']);
  },
  SERVERS,
);

for (const write of ['upsert', 'overwrite']) {
  onEachDatabase(
    `a reply is lost while an ${write} sets up or completes its tables`,
    async (t, _target, _kind, database) => {
      const { records, expected } = workload(10);
      const cutAt = async (moment) => {
        const to = await emptyDatabase(database);
        if (write === 'overwrite') await loadInto(to, TABLES, [{ id: -1 }]);
        let changes = 0;
        const judge = (message) => (CHANGE.test(message) && changes++ === moment ? 'reply' : undefined);
        t.match(await loadThrough(to, judge, TABLES, records, { write }), { read: 10 });
        await checkTarget(t, to, expected);
        return changes;
      };
      const moments = LONG ? times(await cutAt(-1), (n) => n) : [seeded()(20)];
      for (const moment of moments) t.ok((await cutAt(moment)) > moment, `at change ${moment}`);
    },
    SERVERS,
  );
}
