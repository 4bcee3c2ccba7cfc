import { serialOf } from '../../../core/schema.js';
import type { BoundTable } from '../schema/bound-table.js';

/**
 * Whether a table's new rows may be written while the batch before is still open. That is so where nothing in that
 * batch can bear on them, and the order in which rows arrive leaves no trace.
 */
export function allowsOverlappedInsert(table: BoundTable, all: BoundTable[]): boolean {
  const { fresh, schema, stored, cells, keyEnforced } = table;
  if (schema.merging) return false;
  if (fresh) return true;
  const owner = all.find((other) => other.schema.name === schema.owner?.table);
  const isSettled = ({ parent }: { parent: string }): boolean =>
    schema.columns.some(({ lookup }) => lookup?.table === parent) ||
    (parent === owner?.schema.name && allowsOverlappedInsert(owner, all));
  return (
    stored.triggers === false &&
    keyEnforced &&
    stored.uniques.length === 1 &&
    stored.columns.every((column) => cells.includes(column) || !column.defaulted) &&
    stored.foreignKeys.every(isSettled)
  );
}

/** Whether some of a batch can be written early, and nothing in the rest must be looked at before it. */
export function mayOverlap(tables: BoundTable[]): boolean {
  const isPlain = ({ schema }: BoundTable): boolean =>
    !schema.owner?.replace &&
    !(schema.key.length > 0 && serialOf(schema)) &&
    schema.columns.every(({ reference }) => !reference || reference.copied);
  return tables.every(isPlain) && tables.some((table) => allowsOverlappedInsert(table, tables));
}
