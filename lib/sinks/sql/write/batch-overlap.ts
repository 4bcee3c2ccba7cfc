/** Decides, from the tables alone, whether a batch may insert rows while the previous batch is still open. */
import { serialOf } from '../../../core/schema.js';
import type { BoundTable } from '../schema/bound-table.js';

/**
 * Whether a table's new rows may be inserted before the previous batch commits. They may if no row of the previous
 * batch can affect them, and if no trigger or default value depends on the order in which rows arrive.
 */
export function allowsOverlappedInsert(table: BoundTable, all: BoundTable[]): boolean {
  const { isNewWithoutForeignKeys, schema, stored, cells, keyEnforced } = table;
  if (schema.merging) return false;
  if (isNewWithoutForeignKeys) return true;
  const owner = all.find((other) => other.schema.name === schema.owner?.table);
  const hasParentRowAlready = ({ parent }: { parent: string }): boolean =>
    schema.columns.some(({ lookup }) => lookup?.table === parent) ||
    (parent === owner?.schema.name && allowsOverlappedInsert(owner, all));
  return (
    stored.triggers === false &&
    keyEnforced &&
    stored.uniques.length === 1 &&
    stored.columns.every((column) => cells.includes(column) || !column.defaulted) &&
    stored.foreignKeys.every(hasParentRowAlready)
  );
}

/** Whether some table allows an overlapped insert, and no table needs a query of stored rows before any insert. */
export function mayOverlap(tables: BoundTable[]): boolean {
  const needsNoQuery = ({ schema }: BoundTable): boolean =>
    !schema.owner?.replace &&
    !(schema.key.length > 0 && serialOf(schema)) &&
    schema.columns.every(({ reference }) => !reference || reference.copied);
  return tables.every(needsNoQuery) && tables.some((table) => allowsOverlappedInsert(table, tables));
}
