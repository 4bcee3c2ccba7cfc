/** What an overwrite looks at before it deletes rows. */
import { EtlError } from '../../../core/errors.js';
import type { Connection } from '../../../db/connection.js';
import type { Dialect } from '../../../db/dialect.js';
import type { BoundTable } from '../schema/bound-table.js';

/** The columns that the first rows fill nearly always settle the comparison, and spare a scan of the tables. */
const FIRST_ROWS = 1000;

/** Refuses to delete rows from `tables` if a foreign key would carry that over to the rows of another table. */
export async function checkNoCascade(
  connection: Connection,
  dialect: Dialect,
  tables: string[],
  hint: string,
): Promise<void> {
  for (const table of tables) {
    for (const { name, foreignKey, cascadesTo } of await dialect.dependents(connection, table)) {
      if (!cascadesTo || tables.includes(name) || !(await hasRows(connection, cascadesTo))) continue;
      const reason = `deleting rows of ${table} would delete or change rows of ${name}, through its foreign key ${foreignKey}.`;
      throw new EtlError('ETL_DESTRUCTIVE', reason, { hint });
    }
  }
}

/**
 * Why the staged rows are no replacement for the stored rows, if they are not. `tables` are bound to their shadows, and
 * `doubt` says what is wrong with an input if nothing is staged.
 */
export async function whyNoReplacement(
  connection: Connection,
  { quote }: Dialect,
  tables: BoundTable[],
  doubt: string | undefined,
): Promise<string | undefined> {
  const ofRecords = tables.filter(({ schema }) => schema.document === undefined);
  if (!(await some(ofRecords, ({ schema }) => hasRows(connection, quote(schema.name))))) return undefined;
  if (!(await some(ofRecords, ({ sql }) => hasRows(connection, sql.table)))) return doubt;

  for (const limit of [` LIMIT ${FIRST_ROWS}`, '']) {
    let hasValues = false;
    for (const table of ofRecords) {
      const columns = dataColumnsOf(table);
      const stored = await filledColumns(connection, quote(table.schema.name), columns, limit);
      if ((await filledColumns(connection, table.sql.table, stored, limit)).length > 0) return undefined;
      hasValues ||= stored.length > 0;
    }
    if (!hasValues) return undefined;
  }
  return 'the input is another kind of document: it has none of the fields of the stored rows';
}

export async function hasRows(connection: Connection, table: string): Promise<boolean> {
  return (await connection.query(`SELECT 1 AS found FROM ${table} LIMIT 1`)).length > 0;
}

export async function some<Item>(items: Item[], test: (item: Item) => Promise<boolean>): Promise<boolean> {
  for (const item of items) if (await test(item)) return true;
  return false;
}

/** The names of the columns that etl-stream adds begin with an underscore. */
function dataColumnsOf({ schema, sql }: BoundTable): string[] {
  return sql.columns.filter((_, cell) => !schema.columns[cell].name.startsWith('_'));
}

async function filledColumns(
  connection: Connection,
  table: string,
  columns: string[],
  limit: string,
): Promise<string[]> {
  if (columns.length === 0) return [];
  const counts = columns.map((column, index) => `COUNT(${column}) AS c${index}`).join(', ');
  const [row] = await connection.query(`SELECT ${counts} FROM (SELECT ${columns.join(', ')} FROM ${table}${limit}) t`);
  return columns.filter((_, index) => Number(row[`c${index}`]) > 0);
}
