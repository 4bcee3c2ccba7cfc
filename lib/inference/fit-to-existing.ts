/** Fits an inferred pipeline to tables that the user made: columns are matched by name, and take the stored types. */
import type { ColumnSpec, TableSpec } from '../config/pipeline/pipeline-schema.js';
import { EtlError } from '../core/errors.js';
import type { ExistingTable } from '../sinks/sink.js';
import { ENTITY_COMPANION } from './entities/entity.js';
import type { InferredSchema } from './inferred-spec.js';
import { fieldAt, type TableLayout } from './table-layout.js';
import { folded, Namer } from './naming.js';
import { type FieldShape, newField } from './shape.js';
import { valueSpec } from './values/value-columns.js';
import type { ValueRules } from './values/value-rules.js';

const RESCUE_COLUMN = '_rescued';

type Specs = Record<string, TableSpec>;

export interface FitRules extends ValueRules {
  /** The user has asked for missing columns to be added. */
  add: boolean;
}

/** The table's column with this name, or else with a name that differs only in case, accents and underscores. */
export function storedColumnName({ columns }: ExistingTable, name: string, taken: string[] = []): string | undefined {
  const names = columns.map((column) => column.name).filter((other) => !taken.includes(other));
  const loose = name.startsWith('_')
    ? undefined
    : names.find((other) => !other.startsWith('_') && folded(other) === folded(name));
  return names.find((other) => other === name) ?? loose;
}

/**
 * Keeps repeated fields in the parent's table, for a user's table that has no `_id` for child tables to refer to. A
 * JSON array goes whole into a column of the same name. For any other repeated field, the first occurrence goes into
 * the column and the rest are rescued.
 */
export function flatten(shape: FieldShape, table: ExistingTable, isJson: boolean, parts: string[] = []): FieldShape {
  const children = shape.children.map((child): FieldShape => {
    const name = storedColumnName(table, [...parts, child.name].join('_').replace(/^[_@]+/, ''));
    const type = table.columns.find((column) => column.name === name)?.type;
    const structured = child.repeats === true || child.children.length > 0;
    if (type === 'json' || (isJson && type === 'text' && structured)) {
      return { ...newField(child.name), opaque: true, declared: { type: 'json' } };
    }
    return { ...flatten(child, table, isJson, [...parts, child.name]), repeats: false, capped: child.repeats };
  });
  return { ...shape, children };
}

/** Changes the specs in place, and marks the fields of the shape that get no column as `homeless`. */
export function fitToExisting(
  specs: Specs,
  schema: InferredSchema,
  existing: Map<string, ExistingTable>,
  rules: FitRules,
): void {
  for (const layout of schema.tables) {
    const table = existing.get(layout.name);
    if (table) fitTable(specs[layout.name], layout, schema.shape, table, rules);
  }
}

function fitTable(
  spec: TableSpec,
  layout: TableLayout,
  shape: FieldShape,
  table: ExistingTable,
  rules: FitRules,
): void {
  const columns = new Map<string, ColumnSpec>();
  const renamed = new Map<string, string>();
  for (const [name, column] of Object.entries(spec.columns)) {
    const { path, companion } = layout.columns.find((each) => each.name === name) ?? {};
    // A column that another field matches exactly is not available for a loose match.
    const otherNames = Object.keys(spec.columns).filter((other) => other !== name);
    const stored = storedColumnName(table, name, [...columns.keys(), ...otherNames]);
    const type = table.columns.find((each) => each.name === stored);
    // Without its link a row would lose its entity, so the sink must miss that column.
    if (companion === ENTITY_COMPANION) columns.set(stored ?? name, column);
    else if (companion) {
      // The user's column decides how a value is stored, so a table without a place for a companion loses no field.
      if (stored || (rules.add && !fieldAt(shape, path!).declared)) columns.set(stored ?? name, column);
    } else if (type && path) {
      const field = fieldAt(shape, path);
      if (field.declared?.type !== type.type) delete field.reading;
      field.declared = type;
      const { path: paths, content, value } = column;
      const source = paths ? { path: paths } : { value };
      columns.set(
        stored!,
        field.opaque ? { ...source, content, type: 'json' } : { ...source, ...valueSpec(field, undefined, rules) },
      );
    } else if (stored || (path && rules.add) || column.meta === 'file') columns.set(stored ?? name, column);
    else if (path) fieldAt(shape, path).homeless = true;
    renamed.set(name, stored ?? name);
  }
  if (columns.size === 0) {
    throw new EtlError('ETL_SCHEMA', `the table ${layout.name} exists, and none of its columns is in the input.`, {
      hint: `The input has ${layout.columns
        .slice(0, 8)
        .map(({ name }) => name)
        .join(', ')}. Use --table to load into another table.`,
    });
  }
  spec.columns = Object.fromEntries(columns);
  spec.key &&= spec.key.map((name) => renamed.get(name)!);
}

/** Whether any field has values or repeats that the target has no place for. */
export function needsRescue(field: FieldShape): boolean {
  return field.homeless === true || field.capped === true || field.children.some(needsRescue);
}

/**
 * Adds the column for rescued data, and returns the name of that column or of its table. A user's table without such a
 * column is not altered: the data goes to a separate table, together with the values of the key.
 */
export function addRescueColumn(specs: Specs, root: string, table: ExistingTable | undefined): string {
  const rescued = { meta: 'rescued', type: 'json' } satisfies ColumnSpec;
  if (!table || storedColumnName(table, RESCUE_COLUMN)) {
    specs[root].columns[RESCUE_COLUMN] = rescued;
    return `${root}.${RESCUE_COLUMN}`;
  }
  const { record, columns, key = table.key } = specs[root];
  const identifying = Object.entries(columns).filter(
    ([name, { path }]) => path && (key.length === 0 || key.includes(name)),
  );
  const name = new Namer([]).claim(`${root}__rescued`);
  const where = [{ meta: rescued.meta, present: true }];
  specs[name] = {
    record,
    where,
    keep: 'last',
    columns: { ...Object.fromEntries(identifying), [RESCUE_COLUMN]: rescued },
  };
  return name;
}
