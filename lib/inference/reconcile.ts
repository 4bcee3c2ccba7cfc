/**
 * A schema is stored before its tables change. This takes back what the tables do not have: a change that the database
 * refused, and a column or table that the user has dropped. The next value that needs it asks for it again.
 */
import { type ColumnSchema, isWider } from '../core/schema.js';
import type { ExistingTable } from '../sinks/sink.js';
import type { InferredSchema } from './inferred-spec.js';
import type { FieldShape } from './shape.js';
import { type FieldPath, fieldsAlong, samePath, startsWith, type TableLayout } from './table-layout.js';
import { columnTypeOf, NO_VALUE, type ValueShape } from './values/value-shape.js';

/** `tablesNamed` gives the table of that name in each target that has the schema. */
export function reconcile(schema: InferredSchema, tablesNamed: (name: string) => (ExistingTable | undefined)[]): void {
  if (schema.tables.some(({ name }) => tablesNamed(name).some((table) => table && !table.inferred))) return;
  const columnsAt = (path: FieldPath): { table: TableLayout; name: string; companion?: string }[] =>
    schema.tables.flatMap((table) =>
      table.columns.filter((column) => samePath(column.path, path)).map((column) => ({ ...column, table })),
    );
  const isAbsent = (table: TableLayout, name: string): boolean =>
    tablesNamed(table.name).every(
      (found) => !found?.key.includes(name) && !found?.columns.some((each) => each.name === name),
    );

  for (const table of schema.tables) {
    for (const { name, path, companion } of table.columns) {
      if (companion) continue;
      const fields = fieldsAlong(schema.shape, path);
      const field = fields.at(-1)!;
      if (isAbsent(table, name)) {
        const isUnused = columnsAt(path).every((column) => isAbsent(column.table, column.name));
        if (isUnused && isPlain(schema, fields, path)) forgetColumns(schema, fields, path);
        continue;
      }
      const narrower = (each: ExistingTable | undefined, column: string): ColumnSchema | undefined => {
        const made = each?.madeColumns?.find((other) => other.name === column);
        return made && isWider({ ...made, scale: undefined, ...columnTypeOf(field.value) }, made) ? made : undefined;
      };
      if (field.declared || field.opaque || !tablesNamed(table.name).every((each) => narrower(each, name))) continue;
      const made = columnsAt(path).flatMap((column) =>
        column.companion ? [] : tablesNamed(column.table.name).map((each) => narrower(each, column.name)),
      );
      if (made.every((column) => column?.type === made[0]?.type)) restoreValue(field, made[0]!);
    }
  }
  forgetTables(schema, (name) => tablesNamed(name).every((found) => !found));
}

/** Nothing else in the schema depends on the field, so it can be laid out again as a new one. */
function isPlain({ tables }: InferredSchema, fields: FieldShape[], path: FieldPath): boolean {
  const isSpecial = (field: FieldShape): unknown =>
    field.entity ?? field.variants ?? field.rows ?? field.namedItems ?? field.keyTag ?? field.entry ?? field.table;
  const { opaque, mixed, givenName, givenColumns } = fields.at(-1)!;
  const isBackfilled = tables.some((table) => table.backfill && startsWith(path, table.path));
  return !fields.some(isSpecial) && !(opaque ?? mixed ?? givenName ?? givenColumns) && !isBackfilled;
}

function forgetColumns({ tables }: InferredSchema, fields: FieldShape[], path: FieldPath): void {
  for (const table of tables) table.columns = table.columns.filter((column) => !samePath(column.path, path));
  Object.assign(fields.at(-1)!, { value: NO_VALUE, leaf: undefined, declared: undefined, width: undefined });
  prune(tables, fields, path);
}

/** Removes the field, and the fields around it, as far as they have no children, columns or tables. */
function prune(tables: TableLayout[], fields: FieldShape[], path: FieldPath): void {
  for (let depth = path.length; depth > 0 && fields[depth].children.length === 0; depth--) {
    const isHere = (each: { path: FieldPath }): boolean => samePath(each.path, path.slice(0, depth));
    if (tables.some((table) => isHere(table) || table.columns.some(isHere))) return;
    fields[depth - 1].children = fields[depth - 1].children.filter((child) => child !== fields[depth]);
  }
}

/** Inner tables come after the tables around them, and go first. */
function forgetTables(schema: InferredSchema, isAbsent: (table: string) => boolean): void {
  for (const table of schema.tables.slice(1).toReversed()) {
    const { name, path, columns, continues, variant } = table;
    if (!isAbsent(name) || columns.length > 0 || variant) continue;
    const fields = fieldsAlong(schema.shape, path);
    if (!isPlain(schema, fields, path) || (!continues && fields.at(-1)!.children.length > 0)) continue;
    if (schema.tables.some(({ links }) => links.some((link) => link.table === name))) continue;
    schema.tables = schema.tables.filter((other) => other !== table);
    prune(schema.tables, fields, path);
  }
}

function restoreValue(field: FieldShape, { type, scale = 0, spelling, reading }: ColumnSchema): void {
  const digits = type === 'bigint' || type === 'decimal' ? { whole: field.value.whole ?? 1, scale } : {};
  const written = spelling && { ...spelling, offsetColumn: undefined };
  field.value = { type, ...digits, spelling: written, ...reading } as ValueShape;
  field.outgrown = undefined;
}
