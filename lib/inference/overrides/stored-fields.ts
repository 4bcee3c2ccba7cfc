/** Finds the field that each inferred table and column holds, as a short pipeline would name it. */
import type { InferredSchema } from '../inferred-spec.js';
import { type ColumnLayout, fieldAt, type FieldPath, KEY_COMPANION, samePath, type TableLayout } from '../layout.js';
import type { InferenceSnapshot } from '../schema-inferrer.js';
import { namesAlong, type ShapeSubject, writtenPath } from './field-paths.js';

export interface TableFields {
  /** Undefined for the root table of the load. */
  field: string | undefined;
  /** By column. A column that only accompanies another, such as an offset, has none. */
  columns: Map<string, string>;
}

/** By table. `root` is the root table of the load. */
export function storedFields({ kinds, documents }: InferenceSnapshot, root: string): Map<string, TableFields> {
  return new Map([
    ...kinds.flatMap(({ kind: tag, table, schema }) => fieldsOf(schema, { tag }, table !== root)),
    ...documents.flatMap((schema) => fieldsOf(schema, { root: schema.root }, false)),
  ]);
}

function fieldsOf({ shape, tables }: InferredSchema, subject: ShapeSubject, withTag: boolean): [string, TableFields][] {
  const written = (path: FieldPath, ...last: string[]): string => {
    const fields = [shape, ...path.map((_, depth) => fieldAt(shape, path.slice(0, depth + 1)))];
    return writtenPath(subject, [...namesAlong(fields), ...last], withTag);
  };
  const columnField = (table: TableLayout, { name, path, companion }: ColumnLayout): [string, string][] => {
    if (companion !== undefined) return companion === KEY_COMPANION ? [[name, written(path, 'key()')]] : [];
    return [[name, samePath(path, table.path) ? written(path, 'text()') : written(path)]];
  };
  return tables.map((table) => {
    const field = written(table.path);
    const columns = new Map(table.columns.flatMap((column) => columnField(table, column)));
    return [table.name, { field: field === '.' ? undefined : field, columns }];
  });
}
