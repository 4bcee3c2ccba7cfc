/** The tables and columns that a shape has been given, and the paths by which they name its fields. */
import { withoutPrefix } from '../core/names.js';
import type { Backfill } from '../core/schema.js';
import { quoteStep } from '../mapping/path.js';
import type { FieldShape } from './shape.js';
import type { Variant } from './tidy/variants.js';

/** The steps that identify a field, from the record. `shapes/steps.ts` has the steps that read it. */
export type FieldPath = string[];

/** A stored format, as part of InferredSchema: do not rename the properties. */
export interface ColumnLayout {
  name: string;
  path: FieldPath;
  /** The column holds something beside the field's value, and this says what. */
  companion?: string;
  /** In a tidy table, the most characters that the column's text has. 0 if there is no bound. */
  width?: number;
}

/** The companions that a field's structure gives it: the key of an entry, and the markup of prose. */
export const KEY_COMPANION = 'key';
export const MARKUP_COMPANION = 'markup';
/** The position of an empty level, which has no table, in each table below it. */
export const POSITION_COMPANION = 'position';

export type ColumnSource = Pick<ColumnLayout, 'path' | 'companion'>;

/** A stored format, as part of InferredSchema: do not rename the properties. */
export interface TableLayout {
  name: string;
  /** The field that gives each row. */
  path: FieldPath;
  /** The enclosing tables, each with the column that refers to it. The first is the parent. */
  links: { column: string; table: string }[];
  /**
   * This is an overflow table. It has the same rows as its parent, and the columns that exceed the parent's row limit.
   */
  continues?: boolean;
  /** The table continues only those rows of its parent that are of this variant. */
  variant?: Variant;
  columns: ColumnLayout[];
  backfill?: Backfill;
}

/** A stored step for a name such as `key()` has no quotes, whichever functions paths have. */
const UNQUOTED_CALL = /^(?!text\()\w+\(\)$/;

export function stepOf(parent: FieldShape, { name, entry }: FieldShape): string {
  if (entry) return '*';
  if (UNQUOTED_CALL.test(name)) return name;
  return parent.split?.includes(withoutPrefix(name)) ? JSON.stringify(name) : quoteStep(name);
}

export function fieldAt(root: FieldShape, path: FieldPath): FieldShape {
  return path.reduce(childAt, root);
}

/** The root, and then the field at each step. */
export function fieldsAlong(root: FieldShape, path: FieldPath): FieldShape[] {
  const fields = [root];
  for (const step of path) fields.push(childAt(fields[fields.length - 1], step));
  return fields;
}

export function childAt(parent: FieldShape, step: string): FieldShape {
  return parent.children.find((child) => stepOf(parent, child) === step)!;
}

export function startsWith(path: FieldPath, start: FieldPath): boolean {
  return start.every((step, index) => path[index] === step);
}

export function sameSource(a: ColumnSource, b: ColumnSource): boolean {
  return samePath(a.path, b.path) && a.companion === b.companion;
}

export function samePath(a: FieldPath, b: FieldPath): boolean {
  return a.length === b.length && startsWith(a, b);
}
