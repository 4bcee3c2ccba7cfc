/** The place for data that has no column. */
import type { ColumnSpec, TableSpec } from '../../config/pipeline/pipeline-schema.js';
import type { ExistingTable } from '../../sinks/sink.js';
import { Namer } from '../naming.js';
import type { FieldShape } from '../shape.js';

export const RESCUE_COLUMN = '_rescued';

/** Whether any field has values or repeats that the target has no place for. */
export function needsRescue(field: FieldShape): boolean {
  return field.homeless === true || field.capped === true || field.children.some(needsRescue);
}

export function rescueTableOf(root: string): string {
  return new Namer([]).claim(`${root}__rescued`);
}

/**
 * Adds the column for rescued data, and returns the name of that column or of its table. A user's table without such a
 * column is not altered: the data goes to a separate table, beside the values of the key, or else all the row's values.
 */
export function addRescueColumn(specs: Record<string, TableSpec>, root: string, table?: ExistingTable): string {
  const rescued = { meta: 'rescued', type: 'json' } satisfies ColumnSpec;
  if (!table || table.columns.some(({ name }) => name === RESCUE_COLUMN)) {
    specs[root].columns[RESCUE_COLUMN] = rescued;
    return `${root}.${RESCUE_COLUMN}`;
  }
  const { record, columns, key: upsertKey } = specs[root];
  const key = upsertKey ?? table.key;
  const values = Object.entries(columns).filter(([, { path, list }]) => path && !list);
  const keyValues = values.filter(([name]) => key.includes(name));
  const identifying = Object.fromEntries(key.length > 0 && keyValues.length === key.length ? keyValues : values);
  // An upsert looks for the old version's row.
  for (const name of upsertKey ?? []) identifying[name] = { ...columns[name], index: true };
  const name = rescueTableOf(root);
  const where = [{ meta: rescued.meta, present: true }];
  specs[name] = { record, where, keep: 'last', columns: { ...identifying, [RESCUE_COLUMN]: rescued } };
  return name;
}
