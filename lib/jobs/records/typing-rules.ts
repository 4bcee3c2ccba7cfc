import { Ascii, skipSpace } from '../../core/ascii.js';
import { isNamespaceDeclaration, withoutPrefix } from '../../core/names.js';
import { Field, Flag, type RecordTree } from '../../core/record-tree.js';
import { ownText } from '../../mapping/node-text.js';
import type { ScalarOptions } from './scalars.js';

/** How the records of a text format become typed rows. */
export interface TypingRules {
  scalars: ScalarOptions;
  /** Whether to infer types. If false, and there is no schema, every value is a string. */
  infer: boolean;
  /**
   * Infer as Spark does: `007` is 7, JSON strings are never dates, and only CSV has 32-bit integers and keeps the order
   * of its fields. Unset for `FROM 'file'`, which infers as a load does.
   */
  spark?: 'csv' | 'nested';
  trim?: boolean;
  nullValue?: string;
  xml?: XmlNaming;
}

export interface XmlNaming {
  attributePrefix: string;
  /** The field for the text of an element that also has attributes or children. */
  valueTag: string;
  excludeAttribute: boolean;
  ignoreNamespace: boolean;
}

/** The field key for an element's own text. It cannot collide with an XML name. */
export const OWN_TEXT = '#text';

/** Every number with up to this many digits fits a 32-bit integer. */
const INT32_DIGITS = 9;

/** The key of the field that a node belongs to, or undefined if the node is skipped, as a namespace declaration is. */
export function fieldKey(name: string, { xml }: TypingRules): string | undefined {
  if (!xml) return name;
  if (isNamespaceDeclaration(name) || (xml.excludeAttribute && name.startsWith('@'))) return undefined;
  return xml.ignoreNamespace ? withoutPrefix(name) : name;
}

export function columnName(key: string, { xml }: TypingRules): string {
  if (!xml) return key;
  if (key === OWN_TEXT) return xml.valueTag;
  return key.startsWith('@') ? xml.attributePrefix + key.slice(1) : key;
}

/** Whether the node has only white space outside its children, as nearly every parent in XML has. */
export function hasBlankText({ nodes, text: { bytes } }: RecordTree, node: number): boolean {
  if (skipSpace(bytes, nodes[node + Field.TextStart]) < nodes[node + Field.TextEnd]) return false;
  for (let child = node + Field.Size; child < nodes[node + Field.End]; child = nodes[child + Field.End]) {
    if (skipSpace(bytes, nodes[child + Field.TailStart]) < nodes[child + Field.TailEnd]) return false;
  }
  return true;
}

/** Whether the node holds a short positive integer that can be copied as written. Allocates no string. */
export function isSmallNumber(
  { nodes, text: { bytes } }: RecordTree,
  node: number,
  { nullValue }: TypingRules,
): boolean {
  const start = nodes[node + Field.TextStart];
  const end = nodes[node + Field.TextEnd];
  if (start === end || end - start > INT32_DIGITS || nullValue !== undefined || bytes[start] === Ascii.Zero)
    return false;
  for (let at = start; at < end; at++) if (bytes[at] < Ascii.Zero || bytes[at] > Ascii.Nine) return false;
  return (nodes[node + Field.Flags] & (Flag.Branch | Flag.String)) === 0;
}

/** The text of a node outside its children, or null if that text is the `nullValue`. */
export function scalarText(tree: RecordTree, node: number, { trim, nullValue }: TypingRules): string | null {
  const written = tree.has(node, Flag.Branch) ? ownText(tree, node) : tree.lead(node);
  const text = trim ? written.trim() : written;
  return text === nullValue ? null : text;
}
