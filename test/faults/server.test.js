// Faults that need a server to themselves.
import { PassThrough } from 'node:stream';
import tap from 'tap';
import { createDatabase, query } from '../support/clients.js';
import { command, FULL_ONLY, needs, needsAll } from '../support/harness.js';
import { countOf, inputOf, ITEMS, loadInto, LOG, pipelineOf, rowsOf, times, xmlOf } from '../support/loading.js';
import { startServer } from '../support/servers.js';
import { holding, waiters } from '../support/sessions.js';
import { numbers } from '../support/tables.js';
import { until } from '../support/until.js';
import { checkTarget, TABLES, workload } from './workload.js';

const SMALL_DISK = ['--innodb-file-per-table=0', '--innodb-data-file-path=ibdata1:12M:autoextend:max:20M'];
/** Postgres has no limit on its size, so a trigger raises the error that a full disk gives. */
const FULL_POSTGRES = `CREATE FUNCTION fill() RETURNS trigger LANGUAGE plpgsql AS
    $$ BEGIN RAISE disk_full USING MESSAGE = 'could not extend file: No space left on device'; END $$;
  CREATE TRIGGER fill BEFORE INSERT ON log FOR EACH ROW WHEN (NEW.id > 100) EXECUTE FUNCTION fill()`;

function checkMessage(t, { status, stderr }, code, password) {
  t.equal(status, 1);
  t.match(stderr, new RegExp(`^error: .*\\n.+ \\[${code}\\]\\n$`, 'm'));
  t.equal(stderr.match(/^error:/gm).length, 1);
  t.notMatch(stderr, /^\s+at /m);
  t.notMatch(stderr, password);
}

for (const database of ['postgres', 'mysql', 'mariadb']) {
  tap.test(`${database}: faults of the server`, needsAll(FULL_ONLY, needs(database)), async (t) => {
    const postgres = database === 'postgres';
    const server = await startServer(database, { extraArguments: postgres ? [] : SMALL_DISK });
    t.teardown(server.stop);
    const { password } = new URL(server.url);
    const test = (name, body) => t.test(name, async (t) => body(t, await createDatabase(server.url)));
    const run = (to, records = [{ id: 1 }], ...more) =>
      command([inputOf(records), '--pipeline', pipelineOf(LOG), '--to', to, ...more]);
    const lockableItems = (to) =>
      query(to, "CREATE TABLE items (id int PRIMARY KEY, v text); INSERT INTO items VALUES (1, ''), (2, ''), (3, '')");
    const updates = times(3, (n) => ({ id: n + 1, v: 'new' }));

    await test('a restart in mid-load is waited out', async (t, to) => {
      const { records, expected } = workload(1500);
      const [xml, input, notices] = [xmlOf(records), new PassThrough(), []];
      const loading = loadInto(to, TABLES, input, { batchSize: 200, onNotice: (notice) => notices.push(notice) });
      input.write(xml.slice(0, 70_000));
      await until(() => countOf(to, 'log'));
      await server.halt();
      input.end(xml.slice(70_000));
      await until(() => notices.join().includes('Trying again'));
      await server.resume();
      t.match(await loading, { read: 1500, rejected: 300 });
      await checkTarget(t, to, expected);
    });

    await test('the victim of a deadlock tries again, and rejects nothing', async (t, to) => {
      await lockableItems(to);
      const gate = await holding(to, 'SELECT * FROM items WHERE id = 2 FOR UPDATE');
      const rival = await holding(to, 'SELECT * FROM items WHERE id = 3 FOR UPDATE');
      // Postgres picks the session that notices first, and InnoDB the one that has written less.
      await rival.query(
        postgres ? "SET deadlock_timeout = '1min'" : `INSERT INTO items SELECT n + 9, '' FROM ${numbers('mysql', 990)}`,
      );
      const loading = loadInto(to, ITEMS, updates);
      await until(async () => (await waiters(to)).some(({ sql }) => /INTO.*items/.test(sql)));
      const crossing = rival.query('SELECT * FROM items WHERE id = 1 FOR UPDATE');
      await until(async () => (await waiters(to)).length === 2);
      await gate.close();
      await crossing;
      await rival.close();
      t.match(await loading, { loaded: 3, rejected: 0, notices: /deadlock/i });
      t.same(await rowsOf(to, 'items'), ['1|new', '2|new', '3|new']);
    });

    await test('a lock time-out is tried again, but only for --retry-seconds', async (t, to) => {
      await lockableItems(to);
      const name = new URL(to).pathname.slice(1);
      await query(
        to,
        postgres ? `ALTER DATABASE ${name} SET lock_timeout = 20` : 'SET GLOBAL innodb_lock_wait_timeout = 0',
      );
      const blocker = await holding(to, 'SELECT * FROM items FOR UPDATE');
      await t.rejects(loadInto(to, ITEMS, updates, { retrySeconds: 0.1 }), { code: 'ETL_CONTENTION' });
      const onNotice = (notice) => /timeout/.test(notice) && blocker.close();
      t.match(await loadInto(to, ITEMS, updates, { onNotice }), { loaded: 3, rejected: 0 });
      if (!postgres) await query(to, 'SET GLOBAL innodb_lock_wait_timeout = DEFAULT');
    });

    await test('a wrong password gives one message', async (t, to) => {
      checkMessage(t, await run(to.replace(password, 'wr0ng-Pw')), 'ETL_ACCESS', 'wr0ng');
      const unescaped = await loadInto(to.replace(/\/\/.*@(.*)\//, '//$1/wr0ng@$1/'), LOG, []).catch((error) => error);
      t.equal(unescaped.code, 'ETL_USAGE', 'a slash in a password does not turn its rest into the database');
      t.notMatch(unescaped.message, 'wr0ng');
    });

    await test('a missing privilege gives one message, and the load works once it is granted', async (t, to) => {
      await loadInto(to, LOG, []);
      const own = await rowsOf(
        to,
        "SELECT DISTINCT table_name FROM information_schema.tables WHERE table_name LIKE '_etl%'",
      );
      await query(to, `CREATE USER clerk ${postgres ? 'PASSWORD' : 'IDENTIFIED BY'} '${password}'`);
      await query(
        to,
        `GRANT SELECT ON log TO clerk; ${own.map((table) => `GRANT ALL ON ${table} TO clerk`).join('; ')}`,
      );
      const asClerk = Object.assign(new URL(to), { username: 'clerk' }).href;
      checkMessage(t, await run(asClerk), 'ETL_ACCESS', password);
      await query(to, 'GRANT INSERT ON log TO clerk');
      t.match(await loadInto(asClerk, LOG, [{ id: 1 }]), { loaded: 1 });
    });

    await test('a full disk gives one message, rejects nothing, and leaves no password in the ledger', async (t, to) => {
      await loadInto(to, LOG, []);
      if (postgres) await query(to, FULL_POSTGRES);
      const records = times(postgres ? 200 : 3000, (id) => ({ id, v: 'x'.repeat(7000) }));
      checkMessage(t, await run(to, records, '--batch-size', '100'), 'ETL_DISK_FULL', password);
      const stored = await countOf(to, 'log');
      t.ok(stored > 0);
      t.same(await rowsOf(to, 'SELECT SUM(records_read), SUM(records_rejected) FROM _etl_ranges'), [`${stored}|0`]);
      const ledger = (await rowsOf(to, '_etl_loads')).join();
      t.match(ledger, /failed.*(full|No space)/s);
      t.notMatch(ledger, password);
    });

    await test('a server that is down gives one message', async (t, to) => {
      await server.halt();
      checkMessage(t, await run(to, [], '--retry-seconds', '0'), 'ETL_CONNECTION', password);
    });
  });
}
