/** What an upsert does with the columns whose fields an input does not have. */
import type { TableSpec } from '../../config/pipeline/pipeline-schema.js';
import type { InferredSchema } from '../inferred-spec.js';
import type { FieldNames } from '../name-matching.js';
import type { SampleRecords } from '../sample.js';
import type { FieldShape } from '../shape.js';
import { fieldOfMember, membersOf, spellingsOf } from '../shapes/members.js';
import { childAt, type FieldPath } from '../table-layout.js';

const MAX_LISTED = 5;

/** The names of the record's fields that a CSV file lacks. */
export function absentFromHeader({ children }: FieldShape, header: string[]): string[] {
  const present = new Set(header);
  const isThere = (field: FieldShape): boolean => field.entry ?? spellingsOf(field).some((name) => present.has(name));
  return children.filter((field) => !isThere(field)).map(({ name }) => name);
}

/** The names of the record's fields that no record of the sample has. */
export function absentFromSample(shape: FieldShape, sample: SampleRecords): string[] {
  const absent = new Set<FieldShape | undefined>(shape.children.filter(({ entry }) => !entry));
  for (const root of sample.roots()) {
    for (const member of membersOf(shape, sample.tree, root)) absent.delete(fieldOfMember(shape, member));
    if (absent.size === 0) break;
  }
  return Array.from(absent, (field) => field!.name);
}

/**
 * Takes the columns and tables of the `absent` fields out of the specs, so that an upsert leaves them alone. Those in
 * `kept` stay. Returns the fields that cannot be left alone.
 */
export function omitAbsentColumns(
  specs: Record<string, TableSpec>,
  { shape, tables: [root, ...others] }: InferredSchema,
  fields: FieldNames[],
  absent: string[],
  kept: string[],
): string[] {
  const topOf = (path: FieldPath): string => childAt(shape, path[0]).name;
  const isAbsent = (path: FieldPath): boolean => path.length > 0 && absent.includes(topOf(path));
  const omitted = new Set(root.columns.filter(({ path }) => isAbsent(path)).map(({ name }) => name));
  for (const { laidOut, column } of fields) {
    if (omitted.has(laidOut) && !kept.includes(column)) delete specs[root.name].columns[column];
  }
  return others.flatMap(({ name, path, columns, continues }) => {
    // The row of an overflow table is replaced as a whole, so it stays only if the file has none of its fields.
    const paths = continues ? columns.map((column) => column.path) : [path];
    if (!paths.every(isAbsent)) return paths.filter(isAbsent).map(topOf);
    if (!kept.includes(name)) delete specs[name];
    return [];
  });
}

export function emptiesFields(table: string, absent: string[]): string {
  const more = absent.length > MAX_LISTED ? ` or ${absent.length - MAX_LISTED} more fields` : '';
  const names = absent.slice(0, MAX_LISTED).join(', ');
  return `The sampled records have no ${names}${more}. A record replaces the whole row with its key in ${table}, so what it lacks becomes NULL.`;
}
