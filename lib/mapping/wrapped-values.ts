/** Values that are written as structure: MongoDB's extended JSON, and an empty element such as `<true/>`. */
import { booleanOfTag } from '../core/names.js';
import { Field, Flag, type RecordTree } from '../core/record-tree.js';

export interface WrappedValue {
  text: string | null;
  /** The flag that the value would have as plain JSON. */
  flag: Flag.String | Flag.Literal | Flag.Null;
}

const STRING_WRAPPERS = new Set(['$oid', '$uuid', '$symbol', '$code']);
const NUMBER_WRAPPERS = new Set(['$numberInt', '$numberLong', '$numberDouble', '$numberDecimal']);
const JSON_NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$/;

/** Undefined for any other node, also for a wrapper of several values, such as `$binary`. */
export function wrappedValue(tree: RecordTree, node: number): WrappedValue | undefined {
  if (tree.names.prefixed) return booleanElement(tree, node);
  if (!hasOneMember(tree, node)) return undefined;
  const inner = node + Field.Size;
  const wrapper = tree.nameOf(inner);
  if (wrapper === '$date') return dateValue(tree, inner);
  if (wrapper === '$undefined' && tree.lead(inner) === 'true') return { text: null, flag: Flag.Null };
  if (!tree.has(inner, Flag.String | Flag.Literal)) return undefined;
  if (STRING_WRAPPERS.has(wrapper)) return { text: tree.lead(inner), flag: Flag.String };
  if (!NUMBER_WRAPPERS.has(wrapper)) return undefined;
  const text = tree.lead(inner);
  return { text, flag: JSON_NUMBER.test(text) ? Flag.Literal : Flag.String };
}

/** For a wrapped value of extended JSON, the name that stands right before the value. */
export function innermostWrapper(tree: RecordTree, node: number): string {
  return tree.nameOf(tree.nodes[node + Field.End] - Field.Size);
}

function hasOneMember(tree: RecordTree, node: number): boolean {
  const end = tree.nodes[node + Field.End];
  const first = node + Field.Size;
  const isWhole = !tree.has(node, Flag.Opened | Flag.Continued);
  return isWhole && tree.has(node, Flag.Object) && first < end && tree.nodes[first + Field.End] === end;
}

/** `$date` holds ISO 8601, or milliseconds since 1970 as a number or a `$numberLong`. */
function dateValue(tree: RecordTree, inner: number): WrappedValue | undefined {
  if (tree.has(inner, Flag.String)) return { text: tree.lead(inner), flag: Flag.String };
  const millis = tree.has(inner, Flag.Literal) ? tree.lead(inner) : wrappedValue(tree, inner)?.text;
  if (!millis || !/^-?\d+$/.test(millis)) return undefined;
  const date = new Date(Number(millis));
  return { text: Number.isNaN(date.getTime()) ? millis : date.toISOString().replace('.000Z', 'Z'), flag: Flag.String };
}

function booleanElement(tree: RecordTree, node: number): WrappedValue | undefined {
  const { nodes } = tree;
  const isEmpty =
    nodes[node + Field.End] === node + Field.Size && nodes[node + Field.TextStart] === nodes[node + Field.TextEnd];
  const text = isEmpty ? booleanOfTag(tree.nameOf(node)) : undefined;
  return text && { text, flag: Flag.Literal };
}
