import { EtlError } from '../../core/errors.js';
import type { Connection, ResultRow } from '../connection.js';
import { constantDefault } from '../constant-default.js';
import { partitionCheck, ROW_ID, type StoredColumn, type StoredTable } from '../stored-table.js';
import { mayHoldLocalTime } from '../stored-type.js';
import { alteredNumberFinder } from './json-numbers.js';
import { partitionCondition } from './partitions.js';
import { readStoredType } from './stored-types.js';
import { JSON_COMMENT } from './types.js';

const THIS_TABLE = 'table_schema = DATABASE() AND table_name = ?';

export function quote(name: string): string {
  return `\`${name.replaceAll('`', '``')}\``;
}

export async function describe(
  connection: Connection,
  table: string,
  mariadb: boolean,
): Promise<StoredTable | undefined> {
  const [found] = await connection.query(
    `SELECT t.table_comment AS comment, t.engine AS engine, e.transactions AS transactions,
       t.create_options LIKE '%partitioned%' AS partitioned
     FROM information_schema.tables t LEFT JOIN information_schema.engines e ON e.engine = t.engine WHERE ${THIS_TABLE}`,
    [table],
  );
  if (!found) return undefined;
  if (found.transactions === 'NO') {
    throw new EtlError('ETL_SCHEMA', `the table ${table} uses ${found.engine}, which cannot undo a batch that fails.`, {
      hint: `Convert it: ALTER TABLE ${quote(table)} ENGINE = InnoDB.`,
    });
  }
  const select = (list: string, from: string, order: string): Promise<ResultRow[]> =>
    connection.query(`SELECT ${list} FROM information_schema.${from} WHERE ${THIS_TABLE} ORDER BY ${order}`, [table]);
  const columns = await select(
    `column_name AS name, data_type AS kind, column_type AS type, is_nullable AS nullable, collation_name AS collated,
     column_comment AS comment, NULLIF(column_default, ${mariadb ? "'NULL'" : 'NULL'}) IS NOT NULL OR extra <> '' AS defaulted,
     generation_expression <> '' AS computed, column_default AS fallback, extra AS extra`,
    'columns',
    'ordinal_position',
  );
  const indexes = byName(
    await select(
      'index_name AS name, non_unique AS plain, column_name AS part, sub_part AS prefix',
      'statistics',
      'seq_in_index',
    ),
  );
  const keys = await select(
    `constraint_name AS name, column_name AS part, referenced_table_schema AS owner, referenced_table_name AS parent,
     referenced_column_name AS parent_part`,
    'key_column_usage',
    'ordinal_position',
  );
  const checks = await connection.query(
    `SELECT constraint_name AS name, check_clause AS expression FROM information_schema.check_constraints
     ${mariadb ? '' : 'JOIN information_schema.table_constraints USING (constraint_schema, constraint_name)'}
     WHERE constraint_schema = DATABASE() AND table_name = ?${mariadb ? '' : " AND enforced = 'YES'"}`,
    [table],
  );

  const hasJson = columns.some(({ type }) => type === 'json');
  const alteredNumber = hasJson ? await alteredNumberFinder(connection) : undefined;

  const partitions = found.partitioned === '1' ? await partitionCondition(connection, table) : undefined;
  const { localZone } = connection;

  const parts = (rows: ResultRow[], field = 'part'): string[] => rows.map((row) => row[field]!);
  const columnsIn = (expression: string): string[] =>
    parts(columns, 'name').filter((column) => expression.includes(quote(column)));
  return {
    comment: found.comment ?? '',
    zone: localZone,
    readsLocalTime: localZone && (columns.some(takesLocalTime) || (await hasTriggers(connection, table))),
    columns: columns
      .filter(({ name }) => name !== ROW_ID)
      .map((row) => ({ ...storedColumn(row, alteredNumber), defaultValue: defaultOf(row, mariadb) })),
    indexes: indexes.map(([{ name }]) => name!),
    primaryKey: indexes.filter(([{ name }]) => name === 'PRIMARY').map((rows) => parts(rows))[0],
    uniques: indexes
      .filter(([{ plain, part }]) => plain === '0' && part !== ROW_ID)
      .map((rows) => ({
        name: rows[0].name!,
        columns: rows.some(({ prefix, part }) => prefix ?? !part) ? [] : parts(rows),
      })),
    checks: [
      ...checks.map(({ name, expression }) => ({
        name: name!,
        expression: expression!,
        // MySQL reports a check with its quotes escaped, which is not valid SQL. So a check with a string in it gets no
        // columns, and only the server evaluates it.
        columns: expression!.includes("\\'") ? [] : columnsIn(expression!),
      })),
      ...(partitions ? [partitionCheck(columnsIn(partitions), partitions)] : []),
    ],
    foreignKeys: byName(keys.filter(({ parent }) => parent !== null)).map((rows) => ({
      name: rows[0].name!,
      columns: parts(rows),
      parent: rows[0].parent!,
      parentSql: `${quote(rows[0].owner!)}.${quote(rows[0].parent!)}`,
      parentColumns: parts(rows, 'parent_part'),
    })),
  };
}

function storedColumn(
  { name, kind, type, nullable, defaulted, computed, fallback, collated, comment }: ResultRow,
  alteredNumber: StoredColumn['alteredNumber'],
): StoredColumn {
  // Without a number of places, other databases keep six places of a second, and MySQL keeps none.
  const sqlType = type!.replace(/^(datetime|timestamp|time)$/, '$1(0)');
  const [, sequence] = /^nextval\((`.+`)\)$/.exec(fallback ?? '') ?? [];
  return {
    name: name!,
    type: readStoredType(kind!, type!),
    sqlType,
    nullable: nullable === 'YES',
    defaulted: defaulted === '1',
    generated: computed === '1',
    sequence: sequence ? { name: sequence } : undefined,
    looseCollation: collated && !/(nopad|0900)_bin$/.test(collated) ? collated : undefined,
    holdsJson: comment?.endsWith(JSON_COMMENT) === true,
    alteredNumber: type === 'json' ? alteredNumber : undefined,
  };
}

/** A default that is an expression has a call in it, except for MySQL's plain CURRENT_TIMESTAMP. */
function takesLocalTime({ kind, type, fallback, extra }: ResultRow): boolean {
  return /\(|current_timestamp/i.test(`${fallback} ${extra}`) && mayHoldLocalTime(readStoredType(kind!, type!));
}

async function hasTriggers(connection: Connection, table: string): Promise<boolean> {
  const sql =
    'SELECT 1 FROM information_schema.triggers WHERE event_object_schema = DATABASE() AND event_object_table = ?';
  return (await connection.query(sql, [table])).length > 0;
}

/** MariaDB reports a default as SQL, and MySQL as its value. Both put `?` for a character that utf8mb3 lacks. */
function defaultOf({ kind, fallback, extra }: ResultRow, mariadb: boolean): string | undefined {
  if (fallback === null || fallback.includes('?') || /bit|binary|blob/.test(kind!)) return undefined;
  if (mariadb) return constantDefault(fallback);
  return extra!.includes('DEFAULT_GENERATED') ? undefined : fallback;
}

function byName(rows: ResultRow[]): ResultRow[][] {
  return [...new Set(rows.map(({ name }) => name))].map((name) => rows.filter((row) => row.name === name));
}
