/** Stages, which are temporary tables of rows to write, and the statements that merge them into the real tables. */
import type { BulkRows, Connection } from '../../../db/connection.js';
import type { ColumnAssignment, Dialect } from '../../../db/dialect.js';
import { derivedName } from '../../../db/quote.js';
import type { StoredColumn, StoredTable } from '../../../db/stored-table.js';
import type { StoredType } from '../../../db/stored-type.js';
import { type BoundTable, generatedAmong, sameNames } from '../schema/bound-table.js';
import { selectNothing } from '../schema/definitions.js';

/** The extra last column of a stage. Its values ascend in the order of the input. */
export const ORDINAL = '_etl_row';

type QuotedNames = BoundTable['sql'];

/** The stage's name. It depends only on the table and the columns, so that a transaction can reuse the stage. */
export function stageOf({ table, columns }: Pick<QuotedNames, 'table' | 'columns'>): string {
  return derivedName('_etl_stage', table, ...columns);
}

/** Puts the rows, each with its ordinal, in a temporary table with the types of `load.table`. Returns its name. */
export async function fillStage(connection: Connection, dialect: Dialect, load: BulkRows): Promise<string> {
  const stage = stageOf(load);
  await fillTemporary(connection, dialect, stage, load, [ORDINAL]);
  return stage;
}

async function fillTemporary(
  connection: Connection,
  dialect: Dialect,
  table: string,
  load: BulkRows,
  counters: string[],
): Promise<void> {
  const shape = selectNothing(load.table, load.columns, counters);
  for (const statement of dialect.emptyTemporary(table, shape)) await connection.query(statement);
  await connection.bulk({ ...load, table, columns: [...load.columns, ...counters] });
}

/** Inserts all the rows into `load.table`. `table` describes that table, and is undefined if the table is new. */
export async function insertRows(
  connection: Connection,
  dialect: Dialect,
  load: BulkRows,
  table: StoredTable | undefined,
): Promise<void> {
  if (load.count === 0) return;
  const generated = generatedAmong(dialect, load.stored);
  if (!needsStage(table, generated)) return connection.bulk(load);
  const stage = derivedName('_etl_rows', load.table, ...load.columns);
  await fillTemporary(connection, dialect, stage, load, []);
  await writeStaged(connection, table, insertFrom(dialect, { ...load, generated }, stage));
}

/** Whether the table takes its rows only from a stage. `generated` are those of the rows' columns that it computes. */
export function needsStage(table: StoredTable | undefined, generated: string[]): boolean {
  return [table?.rowSecurity, table?.isView, table?.readsLocalTime].includes(true) || generated.length > 0;
}

/**
 * Runs a statement that writes staged rows to the table. The stage has read their times in UTC, so the statement can
 * run in the database's own zone, in which defaults and triggers give what they give the user's application.
 */
export async function writeStaged(connection: Connection, table: StoredTable | undefined, sql: string): Promise<void> {
  await (table?.readsLocalTime ? connection.executeInLocalZone!(sql) : connection.query(sql));
}

/** An INSERT of the rows of `source`, which has the same columns. `source` may end with more clauses of the SELECT. */
export function insertFrom(
  dialect: Dialect,
  { table, columns, generated }: Pick<QuotedNames, 'table' | 'columns'> & { generated?: string[] },
  source: string,
): string {
  const list = columns.filter((column) => !generated?.includes(column)).join(', ');
  return `INSERT INTO ${table} (${list}) ${dialect.overridingIdentity ?? ''} SELECT ${list} FROM ${source}`;
}

/** `stored` has the columns' types, which may allow a cheaper key. */
export function partitionBy(dialect: Dialect, columns: string[], stored: StoredColumn[] = []): string {
  const typeOf = (column: string): StoredType | undefined =>
    stored.find(({ name }) => dialect.quote(name) === column)?.type;
  return `PARTITION BY ${(dialect.partitionKey?.(columns, typeOf) ?? columns).join(', ')}`;
}

/**
 * A derived table that numbers the versions of each key in `source` as `_etl_rank`, from the last version if `last`
 * is set and else from the first. It has only the ordinal and `columns`, since MySQL must fit each row into its
 * sort buffer.
 */
export function ranked(dialect: Dialect, source: string, key: string[], last: boolean, columns: string[] = []): string {
  const rank = `ROW_NUMBER() OVER (${partitionBy(dialect, key)} ORDER BY ${ORDINAL}${last ? ' DESC' : ''})`;
  return `(SELECT ${[...columns, ORDINAL].join(', ')}, ${rank} AS _etl_rank FROM ${source} x)`;
}

/** The ordinals of all rows in `stage` except each key's winning version: the last if `last` is set, else the first. */
export async function supersededOrdinals(
  connection: Connection,
  dialect: Dialect,
  stage: string,
  key: string[],
  last: boolean,
): Promise<string[]> {
  const rows = await connection.query(
    `SELECT ${ORDINAL} FROM ${ranked(dialect, stage, key, last)} s WHERE _etl_rank > 1`,
  );
  return rows.map((row) => row[ORDINAL]!);
}

/** The text after FROM that selects the stage's rows in order, except the rows with these ordinals. */
export function stageWithout(stage: string, ordinals: string[]): string {
  return `${stage} s WHERE ${ORDINAL} NOT IN (${['-1', ...ordinals].join(', ')}) ORDER BY ${ORDINAL}`;
}

/** A join condition between the columns of the stage, whose alias is `s`, and those of a table. */
export function matching(stageColumns: string[], tableColumns = stageColumns, alias = 't'): string {
  return stageColumns.map((column, index) => `${alias}.${tableColumns[index]} = s.${column}`).join(' AND ');
}

/** An upsert for Postgres and DuckDB. Unchanged rows are not updated, so loading the same data again writes nothing. */
export function insertOnConflict(dialect: Dialect, names: QuotedNames, source: string, update: boolean): string {
  const { table, columns, key, updatable: others } = names;
  const changed = others.map((name) => `CAST(t.${name} AS text) IS DISTINCT FROM CAST(excluded.${name} AS text)`);
  const assignments = others.map((name) => `${name} = excluded.${name}`);
  const action =
    update && others.length > 0 ? `UPDATE SET ${assignments.join(', ')} WHERE ${changed.join(' OR ')}` : 'NOTHING';
  const winners = `${ranked(dialect, source, key, update, columns)} s WHERE _etl_rank = 1`;
  return `${insertFrom(dialect, { ...names, table: `${table} AS t` }, winners)} ON CONFLICT (${key.join(', ')}) DO ${action}`;
}

/** The ordinals of the rows in `source` whose key the table holds. */
export async function storedOrdinals(
  connection: Connection,
  { table, key }: Pick<QuotedNames, 'table' | 'key'>,
  source: string,
  match = matching(key),
): Promise<string[]> {
  const found = await connection.query(`SELECT DISTINCT s.${ORDINAL} FROM ${source} s JOIN ${table} t ON ${match}`);
  return found.map((row) => row[ORDINAL]!);
}

/** Upserts the rows of the table's stage, without relying on a unique index. */
export async function updateThenInsert(
  connection: Connection,
  dialect: Dialect,
  bound: BoundTable,
  update: boolean,
): Promise<void> {
  const names = bound.sql;
  const { table, key, updatable } = names;
  const stage = stageOf(names);
  const losers = await supersededOrdinals(connection, dialect, stage, key, update);
  if (losers.length > 0) await connection.query(`DELETE FROM ${stage} WHERE ${ORDINAL} IN (${losers.join(', ')})`);
  const match = keyMatch(bound);
  const stored = await storedOrdinals(connection, names, stage, match);
  if (update && stored.length > 0 && updatable.length > 0) {
    const assignments = updatable.map((name): ColumnAssignment => [name, `s.${name}`]);
    await writeStaged(connection, bound.stored, dialect.updateFrom(table, stage, match, assignments));
  }
  await writeStaged(connection, bound.stored, insertFrom(dialect, names, stageWithout(stage, stored)));
}

/**
 * The condition that a stored row `t` is an earlier version of the staged row `s`. If the key is unique only among
 * some rows, as in `UNIQUE (email) WHERE NOT deleted`, the other rows are history and stay as they are.
 */
function keyMatch({ sql, cells, stored }: BoundTable): string {
  const names = cells.map(({ name }) => name);
  const key = names.slice(0, sql.key.length);
  const index = stored.uniques.find(({ partial }) => partial && sameNames(partial.columns, key))?.partial;
  if (!index) return matching(sql.key);
  const isCovered = (row: string): string => `EXISTS (SELECT 1 FROM (SELECT ${row}.*) x WHERE ${index.condition})`;
  if (!index.reads.every((name) => names.includes(name))) return `${matching(sql.key)} AND ${isCovered('t')}`;
  // The input may hold rows that the index does not cover either, and loading one again must not double it.
  const hasCovered = `EXISTS (SELECT 1 FROM ${sql.table} u WHERE ${matching(sql.key, sql.key, 'u')} AND ${index.condition})`;
  return `${matching(sql.key)} AND (${isCovered('t')} OR NOT (${isCovered('s')} OR ${hasCovered}))`;
}
