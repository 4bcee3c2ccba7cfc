// Settings that the user of a managed MySQL or MariaDB cannot change. They are global, so these tests start their own
// servers.
import tap from 'tap';
import { bench, FULL as FULL_REFRESH } from '../extract/support.js';
import { createDatabase, query } from '../support/clients.js';
import { FULL_ONLY, needs, needsAll } from '../support/harness.js';
import { rowsOf } from '../support/loading.js';
import { startServer } from '../support/servers.js';
import { numbers } from '../support/tables.js';
import { checkLoadsTakeTurns } from './taking-turns.js';
import { checkWritePaths, loadJson } from './write-paths.js';

const SERVERS = {
  mysql: {
    start: ['--gtid-mode=ON', '--enforce-gtid-consistency=ON'],
    demandKeys: 'sql_require_primary_key = ON',
    timeOuts: ['wait_timeout = 1', 'max_execution_time = 500'],
  },
  mariadb: {
    start: ['--log-bin'],
    demandKeys: 'innodb_force_primary_key = ON',
    timeOuts: ['wait_timeout = 1', 'max_statement_time = 0.5', 'idle_transaction_timeout = 1'],
  },
};

/** The list in docs/targets.md. */
const PRIVILEGES = 'SELECT, INSERT, UPDATE, DELETE, CREATE, CREATE TEMPORARY TABLES, ALTER, INDEX, DROP, REFERENCES';

for (const [database, { start, demandKeys, timeOuts }] of Object.entries(SERVERS)) {
  tap.test(`${database}: under the settings of a managed server`, needsAll(FULL_ONLY, needs(database)), async (t) => {
    const server = await startServer(database, { extraArguments: start });
    t.teardown(server.stop);
    const set = (settings) => query(server.url, settings.map((setting) => `SET GLOBAL ${setting}`).join('; '));
    const under = (settings, name, body) =>
      t.test(name, async (t) => {
        const to = await createDatabase(server.url);
        await set(settings);
        await body(t, to).finally(() => set(settings.map((setting) => setting.replace(/=.*/, '= DEFAULT'))));
      });

    await under([demandKeys], 'every table must have a primary key', async (t, to) => {
      await t.rejects(query(to, 'CREATE TABLE bare (n int)'), { message: /primary key/i });
      await checkWritePaths(t, to);
      await loadJson(to, [{ n: 3 }], { table: 'saved' });
      t.same(await rowsOf(to, 'saved'), ['2', '3'], 'the added key is not seen');
      t.match(await bench(to).run({ saved: FULL_REFRESH.t }), { loaded: 2, notices: /^$/ });
    });

    const restrictions = ['sql_safe_updates = 1', 'sql_select_limit = 3', 'max_join_size = 10', 'completion_type = 1'];
    await under([...restrictions, 'default_storage_engine = MyISAM'], 'statements are restricted', checkWritePaths);
    await under(["binlog_format = 'ROW'"], 'the user has only the privileges that the manual lists', async (t, to) => {
      const user = new URL(to).username;
      await query(to, `REVOKE ALL ON ${user}.* FROM ${user}; GRANT ${PRIVILEGES} ON ${user}.* TO ${user}`);
      await checkWritePaths(t, to);
    });

    await under(timeOuts, 'idle sessions and slow statements are ended', async (t, to) => {
      await query(
        to,
        `CREATE TABLE n AS SELECT n FROM ${numbers('mysql', 25)}; CREATE VIEW t AS SELECT n AS id, SLEEP(0.1) s FROM n`,
      );
      t.match(await bench(to).run(FULL_REFRESH, { retrySeconds: 0 }), { loaded: 25 });
      await checkLoadsTakeTurns(t, to, 2500);
    });

    // With GTIDs and a log of statements, MySQL allows no temporary table in a transaction.
    if (database === 'mysql') {
      await set([
        ...['ON_PERMISSIVE', 'OFF_PERMISSIVE', 'OFF'].map((mode) => `gtid_mode = ${mode}`),
        'enforce_gtid_consistency = OFF',
      ]);
    }
    await under(["binlog_format = 'STATEMENT'"], 'the binary log holds statements', checkWritePaths);
  });
}
