/** Reads the value of one node for inference. */
import type { ValueReading } from '../../config/field-override.js';
import { Field, Flag, type RecordTree } from '../../core/record-tree.js';
import type { ValueType } from '../../core/schema.js';
import { ownText } from '../../mapping/node-text.js';
import { numericDateShape } from './numeric-date.js';
import { isNullMarker, type Quoting, shapeOf } from './shape-of.js';
import { widthFor } from './text-width.js';
import type { ValueRules } from './value-rules.js';
import { isNumericDateFormat, NO_VALUE, TEXT_SHAPE, type ValueShape, widen } from './value-shape.js';

/** What is known about the values of a field. A stored format, as part of FieldShape: do not rename the properties. */
export interface ValueField {
  /**
   * The name without its prefix, unless the parent lists it in `split`. The items of an array within an array are named
   * ''.
   */
  name: string;
  value: ValueShape;
  /** The type that the user declared. A value that does not fit is an error, and does not widen the type. */
  declared?: ValueType;
  /** How the user says that the values of the declared type are written. */
  reading?: ValueReading;
  /** The field has a column or table, so it can no longer be split by prefix. */
  settled?: boolean;
  /** The shape of the field's column, from when `value` outgrows it until `reviewValues` has seen that. */
  outgrown?: ValueShape;
  /** No value has had more bytes than this. It is measured only for tidy tables. */
  width?: number;
}

/** `column` is the shape of the field so far, which tells whether digits are a number or a date. */
export function valueShapeAt(tree: RecordTree, node: number, rules: ValueRules, column = NO_VALUE): ValueShape {
  if (tree.has(node, Flag.Null | Flag.List | Flag.Object)) return NO_VALUE;
  const text = ownText(tree, node);
  const quoting = quotingOf(tree, node, rules);
  const shape = shapeOf(text, quoting, rules);
  if (shape.type === 'none') return shape;
  if (rules.noTypes || tree.has(node, Flag.Branch)) return TEXT_SHAPE;
  if (!isNumericDateFormat(column.notation) || isNullMarker(shape)) return shape;
  return numericDateShape(quoting === 'string' ? text : text.trim(), column.notation);
}

/** Widens the field's type to hold the value at `node`. Returns whether the node has a value. */
export function observeValue(field: ValueField, tree: RecordTree, node: number, rules: ValueRules): boolean {
  const seen = valueShapeAt(tree, node, rules, field.value);
  const wider = field.declared ? field.value : widen(field.value, seen);
  if (field.settled && wider !== field.value) field.outgrown ??= field.value;
  field.value = wider;
  if (isMeasured(field, rules)) field.width = Math.max(field.width ?? 0, widthFor(textBytes(tree, node)));
  return seen.type !== 'none';
}

/** A field that got its column without a width has values of unknown length. */
export function isMeasured({ settled, width }: ValueField, { tidy }: ValueRules): boolean {
  return tidy === true && (width !== undefined || !settled);
}

function textBytes(tree: RecordTree, node: number): number {
  return tree.has(node, Flag.Null | Flag.Branch)
    ? 0
    : tree.nodes[node + Field.TextEnd] - tree.nodes[node + Field.TextStart];
}

export function quotingOf(tree: RecordTree, node: number, { looseStrings }: ValueRules): Quoting {
  if (tree.has(node, Flag.String) && !looseStrings) return 'string';
  return tree.has(node, Flag.Literal) ? 'literal' : 'bare';
}
