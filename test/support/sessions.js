// Other sessions on a server, to stand in the way of a load.
import { connect, query } from './clients.js';

export const SERVERS = { kinds: ['postgres', 'mysql'] };

/** Runs `sql` in a transaction that stays open until the result is closed. */
export async function holding(url, sql) {
  const session = await connect(url);
  await session.query('BEGIN');
  await session.query(sql);
  return session;
}

/** The sessions of this database that wait for a lock, as `{ id, sql }`. */
export async function waiters(url) {
  const rows = await query(
    url,
    url.startsWith('postgres')
      ? "SELECT pid, query FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
      : // InnoDB's own list of waits is not refreshed while it is polled, so a long statement stands for one.
        `SELECT id, info FROM information_schema.processlist WHERE db = DATABASE() AND info IS NOT NULL
         AND id <> CONNECTION_ID() AND (state LIKE 'Waiting for table%' OR time_ms > 500)`,
  );
  return rows.map(([id, sql]) => ({ id, sql }));
}
