/** Finds the field that each inferred table and column holds. */
import { ENTITY_COMPANION, fieldOf, fieldsOfMember } from '../entities/entity.js';
import { entityTablesOf } from '../entities/entity-tables.js';
import type { InferredSchema } from '../inferred-spec.js';
import { fieldAt, fieldsAlong, KEY_COMPANION, samePath } from '../table-layout.js';
import type { InferenceSnapshot } from '../schema-inferrer.js';
import type { FieldShape } from '../shape.js';
import { namesAlong, type ShapeSubject, writtenPath } from './field-paths.js';

/** A table, or one of its columns, and the field that it holds. */
export interface StoredField {
  table: string;
  column?: string;
  /** The fields from the root of the shape down to this one. */
  path: FieldShape[];
  /** The step that tells this column from the table of the same field. */
  step?: 'text()' | 'key()';
}

/** The paths of a table's fields, as a short pipeline names them. */
export interface TableFields {
  /** Undefined for the root table of the load. */
  field?: string;
  columns: Map<string, string>;
}

/** Columns that only accompany a value, such as its offset, are left out. An entity is listed for each of its uses. */
export function* storedFields(schema: InferredSchema): Iterable<StoredField> {
  const { shape, tables } = schema;
  for (const { name: table, path: own, columns } of tables) {
    yield { table, path: fieldsAlong(shape, own) };
    for (const { name: column, path, companion } of columns) {
      const stored = { table, column, path: fieldsAlong(shape, path) };
      if (companion === KEY_COMPANION) yield { ...stored, step: 'key()' };
      else if (companion === ENTITY_COMPANION) yield stored;
      else if (!companion) yield samePath(path, own) ? { ...stored, step: 'text()' } : stored;
    }
  }
  yield* storedEntities(schema);
}

function* storedEntities(schema: InferredSchema): Iterable<StoredField> {
  for (const { uses, schema: own } of entityTablesOf(schema)) {
    const [{ name: table, columns }] = own.tables;
    for (const use of uses) {
      yield { table, path: use };
      for (const { name: column, path } of columns.filter(({ companion }) => !companion)) {
        if (path.length === 0) yield { table, column, path: use, step: 'text()' };
        const members = path.length === 0 ? [] : fieldsOfMember(fieldOf(use), fieldAt(own.shape, path).name);
        for (const member of members) yield { table, column, path: [...use, member] };
      }
    }
  }
}

/** By table. `root` is the root table of the load. */
export function tableFields({ kinds, documents }: InferenceSnapshot, root: string): Map<string, TableFields> {
  const tables = new Map<string, TableFields>();
  const add = (schema: InferredSchema, subject: ShapeSubject, withTag: boolean): void => {
    for (const { table, column, path, step } of storedFields(schema)) {
      const field = writtenPath(subject, [...namesAlong(path), ...(step ? [step] : [])], withTag);
      if (!tables.has(table)) tables.set(table, { field: field === '.' ? undefined : field, columns: new Map() });
      const { columns } = tables.get(table)!;
      if (column !== undefined && !columns.has(column)) columns.set(column, field);
    }
  };
  for (const { kind: tag, table, schema } of kinds) add(schema, { tag }, table !== root);
  for (const schema of documents) add(schema, { root: schema.root }, false);
  return tables;
}
