/** Reads the value of one node for inference. */
import { Flag, type RecordTree } from '../../core/record-tree.js';
import type { ValueType } from '../../core/schema.js';
import { ownText } from '../../mapping/node-text.js';
import type { ValueRules } from './value-rules.js';
import { NO_VALUE, type Notation, shapeOf, TEXT_SHAPE, type ValueShape, widen } from './value-shape.js';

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
  /** The field has a column or table, so it can no longer be split by prefix. */
  settled?: boolean;
}

export function valueShapeAt(tree: RecordTree, node: number, rules: ValueRules): ValueShape {
  if (tree.has(node, Flag.Null | Flag.List | Flag.Object)) return NO_VALUE;
  const shape = shapeOf(ownText(tree, node), notationOf(tree, node, rules));
  return shape.type !== 'none' && (rules.noTypes || tree.has(node, Flag.Branch)) ? TEXT_SHAPE : shape;
}

/** Widens the field's type to hold the value at `node`. Returns whether the node has a value. */
export function observeValue(field: ValueField, tree: RecordTree, node: number, rules: ValueRules): boolean {
  const value = valueShapeAt(tree, node, rules);
  if (!field.declared) field.value = widen(field.value, value);
  return value.type !== 'none';
}

function notationOf(tree: RecordTree, node: number, { looseStrings, decimalComma }: ValueRules): Notation {
  if (tree.has(node, Flag.String) && !looseStrings) return 'string';
  if (tree.has(node, Flag.Literal)) return 'literal';
  return decimalComma ? 'comma' : 'plain';
}
