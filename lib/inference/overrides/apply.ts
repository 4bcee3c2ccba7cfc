/**
 * Marks the fields of a shape as its overrides say. The root of the shape holds the overrides, so they also reach a
 * field that first occurs late in the input. A field that has a column keeps its name and type.
 */
import type { ValueType } from '../../core/schema.js';
import type { FieldShape } from '../shape.js';
import { withoutBrackets } from '../shapes/members.js';
import { columnTypeOf } from '../values/value-shape.js';
import { endsAt, everyPath, namesAlong, passesThrough, type ShapeOverride } from './field-paths.js';

/** Replaces the overrides of an earlier load. Names and types stay, and a field that is no longer dropped is stored. */
export function setOverrides(shape: FieldShape, overrides: ShapeOverride[], grows: boolean): void {
  if (!shape.overrides && overrides.length === 0) return;
  const found = new Set(shape.overrides?.filter(({ isFound }) => isFound).map(({ path }) => path));
  shape.overrides = overrides.map((each) => (found.has(each.path) ? { ...each, isFound: true } : each));
  applyOverrides(shape, grows);
  if (overrides.length === 0) delete shape.overrides;
}

/** Call this whenever the shape has grown, and before its new fields get their columns. */
export function applyOverrides(shape: FieldShape, grows: boolean): void {
  if (!shape.overrides) return;
  for (const path of everyPath([shape])) {
    const field = path[path.length - 1];
    if (grows) overrideStructure(path);
    dropMembers(path);
    for (const override of overridesAt(path)) {
      if (override.key === 'rename' && !field.settled && !isInnerArray(path)) rename(field, override);
      if (override.key === 'types' && mayTake(field, override.type)) {
        Object.assign(field, { declared: override.type, reading: override.reading });
      }
    }
  }
}

/** Makes the last field of `path` a list, or JSON. This must precede the observation of its first occurrence. */
export function overrideStructure(path: FieldShape[]): void {
  if (!path[0].overrides || isInnerArray(path)) return;
  const field = path[path.length - 1];
  // Only XML names its root. An element is kept with its attributes, whereas a declared type would read only its text.
  const declared = path[0].name === '' ? { type: 'json' } : undefined;
  for (const { key } of path.length > 1 ? overridesAt(path) : []) {
    if (key === 'lists') field.repeats = true;
    if (key === 'json' && !field.settled) Object.assign(field, { opaque: true, declared, children: [] });
  }
}

/** Notes which members of the last field of `path` are dropped. Those that have columns remain its children. */
export function dropMembers(path: FieldShape[]): void {
  const { overrides } = path[0];
  if (!overrides) return;
  const field = path[path.length - 1];
  const names = namesAlong(path);
  const dropped = overrides.flatMap((override) => droppedMembers(override, field, names));
  // Any other name/value item would go to the table of those that are left over.
  if (field.namedItems)
    field.namedItems.names = [...new Set([...field.namedItems.names, ...dropped.map(withoutBrackets)])];
  field.dropped = dropped.length > 0 ? dropped : undefined;
  field.children = field.children.filter(({ name, settled }) => settled || !dropped.includes(name));
}

/** The members of `field` that the override drops. As a name may have slashes, it is all the rest of the path. */
export function droppedMembers(override: ShapeOverride, field: FieldShape, names: string[]): string[] {
  if (override.key !== 'drop' || override.names.length <= names.length || !passesThrough(override, names)) return [];
  const name = override.names.slice(names.length).join('/');
  return field.rows || field.namedItems ? [name, `[${name}]`] : [name];
}

/** Whether the field only holds other fields, so that it has no column to give a type. */
export function isContainer({ value, opaque, branch, wrapped, declared }: FieldShape): boolean {
  return opaque === true || (branch === true && value.type === 'none' && wrapped === undefined && !declared);
}

export function isSameType(a: ValueType, b: ValueType): boolean {
  const sizes = ['length', 'precision', 'scale'] as const;
  return a.type === b.type && Boolean(a.zoned) === Boolean(b.zoned) && sizes.every((key) => a[key] === b[key]);
}

function overridesAt(path: FieldShape[]): ShapeOverride[] {
  const names = namesAlong(path);
  return path[0].overrides!.filter((override) => endsAt(override, names));
}

/** An array within an array has the path of the outer one, which alone takes a name or a structure. */
export function isInnerArray(path: FieldShape[]): boolean {
  return path.length > 1 && path[path.length - 1].name === '';
}

function rename(field: FieldShape, { name, column }: ShapeOverride & { key: 'rename' }): void {
  if (column) field.givenColumns = { ...field.givenColumns, [column]: name };
  else field.givenName = name;
}

/** A column that exists can take another format, but no other type. */
function mayTake(field: FieldShape, type: ValueType): boolean {
  if (isContainer(field)) return false;
  return !field.settled || isSameType(field.declared ?? columnTypeOf(field.value), type);
}
