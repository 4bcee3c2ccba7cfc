import type { TableSpec } from '../../config/pipeline/pipeline-schema.js';
import type { InferredSchema } from '../inferred-spec.js';
import type { FieldNames } from '../name-matching.js';
import type { FieldShape } from '../shape.js';
import { spellingsOf } from '../shapes/members.js';
import { childAt, type FieldPath } from '../table-layout.js';

/**
 * Takes the columns and tables whose fields a CSV file does not have out of the specs, so that an upsert leaves them
 * alone. Those in `kept` stay.
 */
export function omitAbsentColumns(
  specs: Record<string, TableSpec>,
  { shape, tables }: InferredSchema,
  fields: FieldNames[],
  header: string[],
  kept: string[],
): void {
  const present = new Set(header);
  const isThere = (field: FieldShape): boolean => field.entry ?? spellingsOf(field).some((name) => present.has(name));
  const isAbsent = (path: FieldPath): boolean => path.length > 0 && !isThere(childAt(shape, path[0]));
  const [root, ...others] = tables;
  const absent = new Set(root.columns.filter(({ path }) => isAbsent(path)).map(({ name }) => name));
  for (const { laidOut, column } of fields) {
    if (absent.has(laidOut) && !kept.includes(column)) delete specs[root.name].columns[column];
  }
  // The row of an overflow table is replaced as a whole, so it stays only if the file has none of its fields.
  for (const { name, path, columns, continues } of others) {
    const paths = continues ? columns.map((column) => column.path) : [path];
    if (paths.every(isAbsent) && !kept.includes(name)) delete specs[name];
  }
}
