/** The settings of a session. A user without special privileges may change all of them. */
import type { Connection } from '../connection.js';

export interface MysqlServer {
  mariadb: boolean;
  localInfile: boolean;
  maxPacket: number;
  /** The server refuses to create a table without a primary key, even a temporary table. */
  demandsKeys: boolean;
  /** The `time_zone` that a session begins with, and the name of that zone. */
  zone: { setting: string; name: string };
}

/** The longest `wait_timeout` that every platform accepts, about 24 days. */
const IDLE_SECONDS = 2_147_483;

/** The servers' default for `max_sort_length`: how many bytes of a value a sort looks at. */
export const MIN_SORT_LENGTH = 1024;

export const USE_UTC = "time_zone = '+00:00'";

const SETTINGS = [
  'NAMES utf8mb4, autocommit = 1, completion_type = 0, sql_notes = 1',
  "sql_mode = 'STRICT_ALL_TABLES,NO_ZERO_DATE,NO_ZERO_IN_DATE,NO_AUTO_VALUE_ON_ZERO,NO_ENGINE_SUBSTITUTION'",
  // These limits are meant for mistakes in statements that people type.
  'sql_safe_updates = 0, sql_big_selects = 1, sql_select_limit = 18446744073709551615',
  // The session that holds the locks is idle for most of a load, and every session is idle while a piped input pauses.
  `wait_timeout = ${IDLE_SECONDS}`,
];

/** These time-outs are turned off, because a retry would only run into them again. No server has all of them. */
const TIME_OUTS = [
  'max_execution_time',
  'max_statement_time',
  'idle_transaction_timeout',
  'idle_readonly_transaction_timeout',
  'idle_write_transaction_timeout',
];

const KEY_RULES = ['sql_require_primary_key', 'innodb_force_primary_key'];
const SERVER_VARIABLES = [
  'version',
  'local_infile',
  'max_allowed_packet',
  'log_bin',
  'binlog_format',
  'max_sort_length',
  'time_zone',
  'system_time_zone',
];

export async function setUpSession(connection: Connection): Promise<MysqlServer> {
  await connection.query(`SET ${SETTINGS.join(', ')}`);
  const names = [...SERVER_VARIABLES, ...TIME_OUTS, ...KEY_RULES];
  const rows = await connection.query(
    `SHOW VARIABLES WHERE Variable_name IN (${names.map(() => '?').join(', ')})`,
    names,
  );
  const variables = new Map(rows.map((row) => [row.Variable_name!, row.Value!]));
  const isOn = (name: string): boolean => variables.get(name) === 'ON';

  const timeOuts = TIME_OUTS.filter((name) => Number(variables.get(name)) > 0);
  await connection.query(`SET ${[USE_UTC, ...timeOuts.map((name) => `${name} = 0`)].join(', ')}`);
  if (Number(variables.get('max_sort_length')) < MIN_SORT_LENGTH) {
    await connection.query(`SET max_sort_length = ${MIN_SORT_LENGTH}`);
  }
  // A lookup must see the rows that another load committed while this load waited for the write lock. A binary log of
  // statements rules out READ COMMITTED, but under SERIALIZABLE every read also sees the latest rows.
  const logsStatements = isOn('log_bin') && variables.get('binlog_format') === 'STATEMENT';
  await connection.query(
    `SET SESSION TRANSACTION ISOLATION LEVEL ${logsStatements ? 'SERIALIZABLE' : 'READ COMMITTED'}`,
  );
  const setting = variables.get('time_zone')!;
  return {
    zone: { setting, name: setting === 'SYSTEM' ? variables.get('system_time_zone')! : setting },
    mariadb: variables.get('version')!.includes('MariaDB'),
    localInfile: isOn('local_infile'),
    maxPacket: Number(variables.get('max_allowed_packet')),
    demandsKeys: KEY_RULES.some(isOn),
  };
}
