import { sha256 } from '../../core/digest.js';
import type { ColumnSchema, TableSchema } from '../../core/schema.js';
import type { Dialect } from '../dialect.js';
import { ROW_ID } from '../stored-table.js';
import { mysqlConfig } from './config.js';
import { MysqlConnection } from './connection.js';
import { describe, JSON_COMMENT, quote } from './introspect.js';

/** InnoDB's longest index is 3,072 bytes; this leaves some for the parts of a key that are not text. */
const KEY_CHARACTERS = 750;

export function mysql(target: string): Dialect {
  const config = mysqlConfig(target);
  const lockName = (name: string): string[] => [sha256(`${config.database} ${name}`)];
  // Until a server has said what it is, the scheme decides.
  let server = { mariadb: target.startsWith('mariadb'), demandsKeys: false };
  const rowId = `${ROW_ID} bigint unsigned AUTO_INCREMENT INVISIBLE PRIMARY KEY`;
  const createAs = (kind: string, table: string, shape: string): string =>
    `CREATE ${kind} ${table} ${server.demandsKeys ? `(${rowId}) ` : ''}ENGINE = InnoDB AS ${shape}`;

  return {
    name: 'mysql',
    label: config.label,
    supportsConcurrentWriters: true,
    supportsSavepoints: true,
    // InnoDB keeps rows in their primary key, so adding it later would rebuild the table.
    defersKeys: false,
    maxNameBytes: 64,
    async connect(notify) {
      const connection = await MysqlConnection.open(config, notify);
      server = connection.server;
      return connection;
    },
    quote,
    // MySQL's own JSON type rounds numbers. MariaDB's is a text with a check.
    columnType: (column, table) =>
      column.type === 'json' && !server.mariadb ? `longtext COMMENT '${JSON_COMMENT}'` : columnType(column, table),
    serial: () => ({ type: 'integer AUTO_INCREMENT' }),
    // Only these collations keep apart all texts that differ, trailing spaces included.
    createTable: (table, body, comment, keyless) => [
      `CREATE TABLE ${table} (\n${body}${keyless && server.demandsKeys ? `,\n  ${rowId}` : ''}\n) ` +
        'ENGINE = InnoDB ROW_FORMAT = DYNAMIC CHARACTER SET utf8mb4 ' +
        `COLLATE ${server.mariadb ? 'utf8mb4_nopad_bin' : 'utf8mb4_0900_bin'} COMMENT '${comment}'`,
    ],
    createTableAs: (table, shape) => [createAs('TABLE', table, shape)],
    describe: (connection, table) => describe(connection, table, server.mariadb),
    partitionKey: (columns) => [...columns.map(digestOfWeights), ...columns],
    updateFrom: (table, source, match, assignments) =>
      `UPDATE ${table} t JOIN ${source} s ON ${match} SET ${assignments.map(([name, value]) => `t.${name} = ${value}`).join(', ')}`,
    deleteMatching: (table, columns, source, sourceColumns) =>
      `DELETE t FROM ${table} t JOIN ${source} s ON ` +
      columns.map((column, index) => `t.${column} = s.${sourceColumns[index]}`).join(' AND '),
    retype: (column, type, required) => `MODIFY ${column} ${type}${required ? ' NOT NULL' : ''}`,
    emptyTemporary: (table, shape) => [
      `DROP TEMPORARY TABLE IF EXISTS ${table}`,
      createAs('TEMPORARY TABLE', table, shape),
    ],
    // With the checks on, the server would copy the whole table to add the key.
    addForeignKey: (table, name, clause) => ({
      add: ['SET foreign_key_checks = 0', `ALTER TABLE ${table} ADD CONSTRAINT ${name} ${clause}`],
      restore: 'SET foreign_key_checks = 1',
    }),
    tryLock: async (connection, name) =>
      (await connection.query('SELECT GET_LOCK(?, 0) AS taken', lockName(name)))[0].taken === '1',
    unlock: async (connection, name) =>
      void (await connection.query('SELECT RELEASE_LOCK(?) AS freed', lockName(name))),
    isLocked: async (connection, name) =>
      (await connection.query('SELECT IS_FREE_LOCK(?) AS free', lockName(name)))[0].free === '0',
  };
}

/**
 * The server sorts on only the first `max_sort_length` bytes of a value. This digest is short, and equal for the texts
 * that the column's collation takes to be equal. Trailing spaces go only if the collation ignores them.
 */
function digestOfWeights(column: string): string {
  const text = `IF(${column} = RTRIM(${column}), RTRIM(${column}), ${column})`;
  // Weights that are longer than max_allowed_packet come as NULL.
  return `UNHEX(SHA2(COALESCE(WEIGHT_STRING(${text}), CAST(${column} AS BINARY)), 256))`;
}

function columnType(column: ColumnSchema, table: TableSchema): string {
  const { type, length, precision, scale, native } = column;
  if (type === 'float' && native === 'real') return 'float';
  if (type === 'decimal') return `decimal(${precision ?? 65}, ${scale ?? (precision ? 0 : 30)})`;
  if (type === 'timestamp') return 'datetime(6)';
  if (type !== 'text') return type === 'float' ? 'double' : type;

  const keyTexts = table.columns.filter((each) => each.type === 'text' && table.key.includes(each.name)).length;
  const indexed = table.key.includes(column.name) || column.index === true || column.reference !== undefined;
  if (native === 'binary') return indexed ? `varbinary(${Math.floor(KEY_CHARACTERS / keyTexts)})` : 'longblob';
  if (indexed) return `varchar(${length ?? Math.floor(KEY_CHARACTERS / Math.max(1, keyTexts))})`;
  return length && length <= 1000 && varcharsFit(table) ? `varchar(${length})` : 'longtext';
}

/** A row may declare 65,535 bytes, and about 8,000 in varchars too short for InnoDB to keep outside its page. */
function varcharsFit({ columns }: TableSchema): boolean {
  const sizes = columns.map(({ length = Infinity }) => (length <= 1000 ? 4 * length : 0));
  const sum = (list: number[]): number => list.reduce((total, size) => total + size, 0);
  return sum(sizes) < 48_000 && sum(sizes.map((size) => (size > 0 && size < 256 ? size : 24))) < 7000;
}
