/**
 * Keys and their values. In a JSON object or an XML element, a child's key is its name. In XML with alternating
 * elements, such as `<key>Name</key><string>Ann</string>`, it is the text of the key element before it.
 */
import { Field, Flag, Node, type RecordTree } from '../core/record-tree.js';

/** The children that are values: no attribute, no item of an array, and no key element with the tag `keyTag`. */
export function entriesOf(tree: RecordTree, node: number, keyTag?: string): number[] {
  if (tree.has(node, Flag.List)) return [];
  return tree.children(node).filter((child) => !tree.has(child, Flag.Attribute) && !isKeyElement(tree, child, keyTag));
}

/** An item of a JSON array has the key of the array. An element that follows no key element has its tag. */
export function entryKey(tree: RecordTree, node: number, keyTag?: string): string | undefined {
  const { nodes } = tree;
  const parent = nodes[node + Field.Parent];
  if (parent === Node.None) return undefined;
  const first = node + Field.Size;
  // In JSON, only a record from a map has an attribute, which is its key.
  if (!tree.names.prefixed && first < nodes[node + Field.End] && tree.has(first, Flag.Attribute))
    return tree.lead(first);
  if (tree.has(parent, Flag.List)) return entryKey(tree, parent);
  // A key element has no children, so it is the node just before its value.
  const before = node - Field.Size;
  const followsKey = nodes[before + Field.Parent] === parent && isKeyElement(tree, before, keyTag);
  return followsKey ? tree.lead(before) : tree.nameOf(node);
}

/** A key element has only text, and an element with another tag follows it. */
export function isKeyElement(tree: RecordTree, node: number, keyTag: string | undefined): boolean {
  if (keyTag === undefined || tree.nameOf(node) !== keyTag) return false;
  const { nodes } = tree;
  const next = node + Field.Size;
  const hasNext = next < nodes[nodes[node + Field.Parent] + Field.End];
  return nodes[node + Field.End] === next && hasNext && tree.nameOf(next) !== keyTag;
}
