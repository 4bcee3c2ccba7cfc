/** Temporary tables, and the statements that merge them into real ones. */
import type { BulkRows, Connection } from '../../../db/connection.js';
import type { ColumnAssignment, Dialect } from '../../../db/dialect.js';
import { derivedName } from '../../../db/quote.js';
import type { StoredTable } from '../../../db/stored-table.js';
import type { BoundTable } from '../schema/bound-table.js';
import { selectNothing } from '../schema/definitions.js';

/** The cell that follows a row in a staging table. It ascends in the order of the input. */
export const ORDINAL = '_etl_row';

type Names = BoundTable['sql'];

/** Each table has its own stage, so that a transaction can use one many times. */
export function stageOf({ table, columns }: Pick<Names, 'table' | 'columns'>): string {
  return derivedName('_etl_stage', table, ...columns);
}

async function emptyStage(connection: Connection, dialect: Dialect, load: BulkRows): Promise<string> {
  const stage = stageOf(load);
  const shape = selectNothing(load.table, load.columns, [ORDINAL]);
  for (const statement of dialect.emptyTemporary(stage, shape)) await connection.query(statement);
  return stage;
}

/** Puts the rows, each with its ordinal, in a temporary table with the types of `load.table`. Returns its name. */
export async function fillStage(connection: Connection, dialect: Dialect, load: BulkRows): Promise<string> {
  const stage = await emptyStage(connection, dialect, load);
  await connection.bulk({ ...load, table: stage, columns: [...load.columns, ORDINAL] });
  return stage;
}

/** Inserts all the rows into `load.table`, which `table` describes unless it is new. */
export async function insertRows(
  connection: Connection,
  dialect: Dialect,
  load: BulkRows,
  table: StoredTable | undefined,
): Promise<void> {
  if (load.count === 0) return;
  if (!table?.rowSecurity) return connection.bulk(load);
  const stage = await emptyStage(connection, dialect, load);
  await connection.bulk({ ...load, table: stage });
  await connection.query(insertFrom(dialect, load, stage));
}

/** Copies the rows of `source`, which has the same columns. `source` may end with more clauses of the SELECT. */
export function insertFrom(
  dialect: Dialect,
  { table, columns }: Pick<Names, 'table' | 'columns'>,
  source: string,
): string {
  const list = columns.join(', ');
  return `INSERT INTO ${table} (${list}) ${dialect.overridingIdentity ?? ''} SELECT ${list} FROM ${source}`;
}

export function partitionBy(dialect: Dialect, columns: string[]): string {
  return `PARTITION BY ${(dialect.partitionKey?.(columns) ?? columns).join(', ')}`;
}

/**
 * A derived table that ranks the versions of each key in `source` as `_etl_rank`, from the last or else from the first.
 * It has only the ordinal and `columns`, since MySQL must fit each row into its sort buffer.
 */
export function ranked(dialect: Dialect, source: string, key: string[], last: boolean, columns: string[] = []): string {
  const rank = `ROW_NUMBER() OVER (${partitionBy(dialect, key)} ORDER BY ${ORDINAL}${last ? ' DESC' : ''})`;
  return `(SELECT ${[...columns, ORDINAL].join(', ')}, ${rank} AS _etl_rank FROM ${source} x)`;
}

/** The ordinals of the rows in `stage` that give way to another version of their key: the last, or else the first. */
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

/** What follows FROM, for the rows of the stage but those with these ordinals, in their order. */
export function stageWithout(stage: string, ordinals: string[]): string {
  return `${stage} s WHERE ${ORDINAL} NOT IN (${['-1', ...ordinals].join(', ')}) ORDER BY ${ORDINAL}`;
}

export function matching(ours: string[], theirs = ours, alias = 't'): string {
  return ours.map((column, index) => `${alias}.${theirs[index]} = s.${column}`).join(' AND ');
}

/** An upsert for Postgres and DuckDB. Rows that would not change are left alone, which spares a rerun all writes. */
export function insertOnConflict(dialect: Dialect, names: Names, source: string, update: boolean): string {
  const { table, columns, key, updatable: others } = names;
  const changed = others.map((name) => `CAST(t.${name} AS text) IS DISTINCT FROM CAST(excluded.${name} AS text)`);
  const assignments = others.map((name) => `${name} = excluded.${name}`);
  const action =
    update && others.length > 0 ? `UPDATE SET ${assignments.join(', ')} WHERE ${changed.join(' OR ')}` : 'NOTHING';
  const winners = `${ranked(dialect, source, key, update, columns)} s WHERE _etl_rank = 1`;
  return `${insertFrom(dialect, { table: `${table} AS t`, columns }, winners)} ON CONFLICT (${key.join(', ')}) DO ${action}`;
}

/** The ordinals of the rows in `source` whose key the table holds. */
export async function storedOrdinals(
  connection: Connection,
  { table, key }: Pick<Names, 'table' | 'key'>,
  source: string,
): Promise<string[]> {
  const found = await connection.query(
    `SELECT DISTINCT s.${ORDINAL} FROM ${source} s JOIN ${table} t ON ${matching(key)}`,
  );
  return found.map((row) => row[ORDINAL]!);
}

/** An upsert of the stage that relies on no index. */
export async function updateThenInsert(
  connection: Connection,
  dialect: Dialect,
  names: Names,
  update: boolean,
): Promise<void> {
  const { table, key, updatable } = names;
  const stage = stageOf(names);
  const losers = await supersededOrdinals(connection, dialect, stage, key, update);
  if (losers.length > 0) await connection.query(`DELETE FROM ${stage} WHERE ${ORDINAL} IN (${losers.join(', ')})`);
  const stored = await storedOrdinals(connection, names, stage);
  if (update && stored.length > 0 && updatable.length > 0) {
    const assignments = updatable.map((name): ColumnAssignment => [name, `s.${name}`]);
    await connection.query(dialect.updateFrom(table, stage, matching(key), assignments));
  }
  await connection.query(insertFrom(dialect, names, stageWithout(stage, stored)));
}
