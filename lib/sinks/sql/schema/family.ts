/** Which of the tables that etl-stream has created belong together, by their definitions in `_etl_tables`. */
import type { TableSchema } from '../../../core/schema.js';
import type { Connection } from '../../../db/connection.js';
import { foreignKeysOf } from './definitions.js';

/** A definition outlasts a table that the user drops or renames. */
export async function readDefinitions(connection: Connection): Promise<TableSchema[]> {
  const rows = await connection.query('SELECT definition FROM _etl_tables ORDER BY name');
  return rows.map(({ definition }) => JSON.parse(definition!) as TableSchema);
}

export async function readDefinition(connection: Connection, table: string): Promise<TableSchema | undefined> {
  const [row] = await connection.query('SELECT definition FROM _etl_tables WHERE name = ?', [table]);
  return row && (JSON.parse(row.definition!) as TableSchema);
}

/** The table, and the tables whose rows belong to its rows, however deep. */
export function withDescendants(root: string, definitions: TableSchema[]): string[] {
  const found = new Set([root]);
  for (const parent of found) {
    for (const table of definitions) if (isChildOf(table, parent)) found.add(table.name);
  }
  return [...found];
}

function isChildOf({ name, main, inferred, identitiesOf, columns }: TableSchema, parent: string): boolean {
  if (main) return false;
  if (identitiesOf === parent || (inferred && name === `${parent}__rescued`)) return true;
  // A link to an entity is copied too, but the entity does not own the row.
  return columns.some(
    ({ reference, serial }) => reference?.copied && reference.table === parent && (!inferred || serial),
  );
}

/** These tables, and those that they refer to and that are no root tables: entities, look-ups and whole envelopes. */
export function withShared(tables: string[], definitions: TableSchema[]): string[] {
  const found = new Set(tables);
  const byName = new Map(definitions.map((table) => [table.name, table]));
  for (const name of found) {
    const table = byName.get(name);
    if (!table) continue;
    for (const { parent } of foreignKeysOf(table)) if (!byName.get(parent)?.main) found.add(parent);
    for (const other of definitions) if (table.document && other.document === table.document) found.add(other.name);
  }
  return [...found];
}
