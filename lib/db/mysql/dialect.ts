import { sha256 } from '../../core/digest.js';
import type { Dialect } from '../dialect.js';
import { ROW_ID } from '../stored-table.js';
import type { StoredType } from '../stored-type.js';
import { mysqlConfig } from './config.js';
import { MysqlConnection } from './connection.js';
import { dependents } from './dependents.js';
import { describe, quote } from './introspect.js';
import { MIN_SORT_LENGTH } from './session.js';
import { columnType } from './types.js';

export function createDialect(target: string): Dialect {
  const config = mysqlConfig(target);
  const lockName = (name: string): string[] => [sha256(`${config.database} ${name}`)];
  // Until the first connection, the URL's scheme says whether the server is MariaDB.
  let server = { mariadb: target.startsWith('mariadb'), demandsKeys: false };
  const rowId = `${ROW_ID} bigint unsigned AUTO_INCREMENT INVISIBLE PRIMARY KEY`;
  const createAs = (kind: string, table: string, shape: string): string =>
    `CREATE ${kind} ${table} ${server.demandsKeys ? `(${rowId}) ` : ''}ENGINE = InnoDB AS ${shape}`;
  const connect = async (notify: (message: string) => void): Promise<MysqlConnection> => {
    const connection = await MysqlConnection.open(config, notify);
    server = connection.server;
    return connection;
  };

  const dialect: Dialect = {
    name: 'mysql',
    label: config.label,
    supportsConcurrentWriters: true,
    supportsSavepoints: true,
    getsSecondaryIndexes: true,
    // InnoDB stores rows in their primary key, so adding the key later would rebuild the table.
    defersKeys: false,
    checksEachRow: true,
    ddlCommits: true,
    booleansAreNumbers: true,
    maxNameBytes: 64,
    rowLimit: { columns: 1000, bytes: 7800, textBytes: 42 },
    connect,
    openSnapshot: async () => (await import('./snapshot.js')).MysqlSnapshot.open(dialect, () => connect(() => {})),
    sessions: {
      selectOwnId: 'SELECT CONNECTION_ID() AS id',
      // A load may have entered another database than its URL names.
      selectAllIds: `SELECT id FROM information_schema.processlist
        WHERE db = DATABASE() OR user = SUBSTRING_INDEX(USER(), '@', 1)`,
      terminate: (id) => `KILL CONNECTION ${id}`,
    },
    schemas: { onSearchPath: 'table_schema = DATABASE()', use: (schema) => `USE ${schema}` },
    currentSchema: 'DATABASE()',
    enterSchema: (schema) => `USE ${quote(schema)}`,
    quote,
    columnType: (column, table) => columnType(column, table, server.mariadb),
    serial: () => ({ type: 'integer AUTO_INCREMENT' }),
    // Only these collations keep apart all strings that differ, even in trailing spaces.
    createTable: (table, body, comment, keyless) => [
      `CREATE TABLE ${table} (\n${body}${keyless && server.demandsKeys ? `,\n  ${rowId}` : ''}\n) ` +
        'ENGINE = InnoDB ROW_FORMAT = DYNAMIC CHARACTER SET utf8mb4 ' +
        `COLLATE ${server.mariadb ? 'utf8mb4_nopad_bin' : 'utf8mb4_0900_bin'} COMMENT '${comment}'`,
    ],
    createTableAs: (table, shape) => [createAs('TABLE', table, shape)],
    describe: (connection, table) => describe(connection, table, server.mariadb),
    partitionKey: (columns, typeOf) => [
      ...columns.filter((column) => !isSortedWhole(typeOf(column))).map(digestOfWeights),
      ...columns,
    ],
    dependents,
    updateFrom: (table, source, match, assignments) =>
      `UPDATE ${table} t JOIN ${source} s ON ${match} SET ${assignments.map(([name, value]) => `t.${name} = ${value}`).join(', ')}`,
    deleteMatching: (table, columns, source, sourceColumns) =>
      `DELETE t FROM ${table} t JOIN ${source} s ON ` +
      columns.map((column, index) => `t.${column} = s.${sourceColumns[index]}`).join(' AND '),
    readAsText: (column, { type }) => (type.kind === 'bit' ? `CAST(${column} AS UNSIGNED)` : column),
    // DDL commits at once, so both tables are renamed in one statement.
    replaceTable: (table, replacement, spare) => [
      `RENAME TABLE ${table} TO ${spare}, ${replacement} TO ${table}`,
      `DROP TABLE ${spare}`,
    ],
    retype: (column, type, required) => `MODIFY ${column} ${type}${required ? ' NOT NULL' : ''}`,
    emptyTemporary: (table, shape) => [
      `DROP TEMPORARY TABLE IF EXISTS ${table}`,
      createAs('TEMPORARY TABLE', table, shape),
    ],
    // With foreign_key_checks on, the server would copy the whole table to add the key.
    addForeignKey: (table, name, clause) => ({
      add: ['SET foreign_key_checks = 0', `ALTER TABLE ${table} ADD CONSTRAINT ${name} ${clause}`],
      restore: 'SET foreign_key_checks = 1',
    }),
    tryLock: async (connection, name) =>
      (await connection.query('SELECT GET_LOCK(?, 0) AS taken', lockName(name)))[0].taken === '1',
    async unlock(connection, name) {
      await connection.query('SELECT RELEASE_LOCK(?) AS freed', lockName(name));
    },
    isLocked: async (connection, name) =>
      (await connection.query('SELECT IS_FREE_LOCK(?) AS free', lockName(name)))[0].free === '0',
  };
  return dialect;
}

/**
 * The server sorts on only the first `max_sort_length` bytes of a value. This digest is short, and is equal for the
 * strings that the column's collation treats as equal. Trailing spaces are removed only if the collation ignores them.
 */
function digestOfWeights(column: string): string {
  const text = `IF(${column} = RTRIM(${column}), RTRIM(${column}), ${column})`;
  // WEIGHT_STRING gives NULL if its result would be longer than max_allowed_packet.
  return `UNHEX(SHA2(COALESCE(WEIGHT_STRING(${text}), CAST(${column} AS BINARY)), 256))`;
}

/** A character has up to 8 weights of 2 bytes, on each of up to 4 levels of a collation. */
const MOST_WEIGHT_BYTES = 64;

/** Whether a sort is sure to look at the whole of every value, so that the column needs no costly digest. */
function isSortedWhole(type: StoredType | undefined): boolean {
  if (type?.kind === 'varchar') return type.length * MOST_WEIGHT_BYTES < MIN_SORT_LENGTH;
  return type?.kind === 'integer' || type?.kind === 'date' || type?.kind === 'timestamp';
}
