/** Temporary tables, and the statements that merge them into real ones. */
import type { BoundTable } from './bound-table.js';
import { derivedName, selectNothing } from './definitions.js';
import type { Assignment, Connection, Dialect, Load } from './dialect.js';

/** The cell that follows a row in a staging table. It ascends in the order of the input. */
export const ORDINAL = '_etl_row';

type Names = BoundTable['sql'];

/** Each table has its own stage, so that a transaction can use one many times. */
export function stageOf({ table, columns }: Pick<Names, 'table' | 'columns'>): string {
  return derivedName('_etl_stage', table, ...columns);
}

/** Puts the rows, each with its ordinal, in a temporary table with the types of `load.table`. Returns its name. */
export async function fillStage(connection: Connection, dialect: Dialect, load: Load): Promise<string> {
  const stage = stageOf(load);
  const shape = selectNothing(load.table, load.columns, [ORDINAL]);
  for (const statement of dialect.emptyTemporary(stage, shape)) await connection.query(statement);
  await connection.bulk({ ...load, table: stage, columns: [...load.columns, ORDINAL] });
  return stage;
}

/** A derived table with one row for each key in `source`: the last, or else the first. */
export function winners(source: string, key: string[], last: boolean): string {
  const rank = `ROW_NUMBER() OVER (PARTITION BY ${key.join(', ')} ORDER BY ${ORDINAL}${last ? ' DESC' : ''})`;
  return `(SELECT * FROM (SELECT x.*, ${rank} AS _etl_rank FROM ${source} x) ranked WHERE _etl_rank = 1)`;
}

export function matching(ours: string[], theirs = ours, alias = 't'): string {
  return ours.map((column, index) => `${alias}.${theirs[index]} = s.${column}`).join(' AND ');
}

/** An upsert for Postgres and DuckDB. Rows that would not change are left alone, which spares a rerun all writes. */
export function insertOnConflict({ table, columns, key }: Names, source: string, update: boolean): string {
  const others = columns.slice(key.length);
  const changed = others.map((name) => `CAST(t.${name} AS text) IS DISTINCT FROM CAST(excluded.${name} AS text)`);
  const assignments = others.map((name) => `${name} = excluded.${name}`);
  const action =
    update && others.length > 0 ? `UPDATE SET ${assignments.join(', ')} WHERE ${changed.join(' OR ')}` : 'NOTHING';
  return `INSERT INTO ${table} AS t (${columns.join(', ')})
    SELECT ${columns.join(', ')} FROM ${winners(source, key, update)} s ON CONFLICT (${key.join(', ')}) DO ${action}`;
}

/** The ordinals of the rows in `source` whose key the table holds. */
export async function storedAlready(connection: Connection, { table, key }: Names, source: string): Promise<string[]> {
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
  const { table, columns, key } = names;
  const source = winners(stageOf(names), key, update);
  const stored = await storedAlready(connection, names, source);
  if (update && stored.length > 0 && columns.length > key.length) {
    const assignments = columns.slice(key.length).map((name): Assignment => [name, `s.${name}`]);
    await connection.query(dialect.updateFrom(table, source, matching(key), assignments));
  }
  await connection.query(
    `INSERT INTO ${table} (${columns.join(', ')}) SELECT ${columns.join(', ')} FROM ${source} s
     WHERE ${ORDINAL} NOT IN (${['-1', ...stored].join(', ')}) ORDER BY ${ORDINAL}`,
  );
}
