// Other sessions on a server, to stand in the way of a load.
import { connect } from './clients.js';

export const SERVERS = { kinds: ['postgres', 'mysql'] };

/** Runs `sql` in a transaction that stays open until the result is closed. */
export async function holding(url, sql) {
  const session = await connect(url);
  await session.query('BEGIN');
  await session.query(sql);
  return session;
}

const WAITERS = {
  postgres: "SELECT pid, query FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'",
  mysql: `SELECT processlist_id, processlist_info FROM performance_schema.threads
    WHERE processlist_db = DATABASE() AND (processlist_state LIKE 'Waiting for table%'
      OR thread_id IN (SELECT requesting_thread_id FROM performance_schema.data_lock_waits))`,
  // InnoDB's own list of waits is not refreshed while it is polled, so a long statement stands for one.
  mariadb: `SELECT id, info FROM information_schema.processlist WHERE db = DATABASE() AND info IS NOT NULL
    AND id <> CONNECTION_ID() AND (state LIKE 'Waiting for table%' OR time_ms > 500)`,
};

/** The sessions of this database that wait for a lock, as `{ id, sql }`. */
export async function waiters(url) {
  const session = await connect(url);
  try {
    const [[version]] = await session.query('SELECT version()');
    const database = url.startsWith('postgres') ? 'postgres' : version.includes('MariaDB') ? 'mariadb' : 'mysql';
    return (await session.query(WAITERS[database])).map(([id, sql]) => ({ id, sql }));
  } finally {
    await session.close();
  }
}
