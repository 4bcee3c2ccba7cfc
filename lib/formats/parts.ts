/** What the XML and JSON readers share in order to read a document in parts. core/origin.ts says what a part is. */
import { Field, Flag, Node, type RecordTree } from '../core/record-tree.js';

/** A stored format, as part of FormatOptions: do not rename the properties. */
export interface EnvelopeOptions {
  /** Identifies the stored schema of this kind of document. */
  document: string;
  /** The name of the document's root. */
  root: string;
  /** The reader hands out the envelope in parts. If not, it only tells which section each record is in. */
  stored: boolean;
  /**
   * XML: the paths of elements that are no records, although a wildcard selects them. If this is set, a wildcard does
   * not select an element that holds only text either, since that is a field of the document.
   */
  fields?: string[];
  /** A record of more bytes than this is read in parts. */
  splitAbove?: number;
}

/** Outside the records, an element of more bytes than this is read in parts. */
export const LARGEST_PART_BYTES = 256 * 1024;
/** A large record is read in parts only if it has this many nodes. One with fewer is large because of a long value. */
const MIN_NODES_TO_SPLIT = 1000;

/** How often each name has occurred so far among the children of an open element. */
export type ChildCounts = readonly (readonly [name: string, count: number])[];

export function countOf(counts: ChildCounts, name: string): number {
  return counts.find(([other]) => other === name)?.[1] ?? 0;
}

/** The counts are part of the reader's context, so a new name is left out once there are `maxNames`. */
export function withChild(counts: ChildCounts, name: string, maxNames: number): ChildCounts {
  if (countOf(counts, name) > 0) return counts.map((entry) => (entry[0] === name ? [name, entry[1] + 1] : entry));
  return counts.length < maxNames ? [...counts, [name, 1]] : counts;
}

/** Estimates the nodes by `marker`, a byte that comes with each. */
export function hasManyNodes(bytes: Buffer, marker: number): boolean {
  let at = 0;
  for (let nodes = 0; nodes < MIN_NODES_TO_SPLIT && at >= 0; nodes++) at = bytes.indexOf(marker, at + 1);
  return at >= 0;
}

/** Adds a node for each open ancestor of a part, outermost first, and returns the innermost. */
export function addAncestors(tree: RecordTree, ancestors: { name: string; flags: number; position: number }[]): number {
  tree.origin.positions = ancestors.map(({ position }) => position);
  let parent: number = Node.Document;
  for (const { name, flags } of ancestors) {
    parent = tree.add(tree.names.idOf(name), parent, flags | Flag.Branch | Flag.Continued, 0, 0);
  }
  return parent;
}

/** Closes `node` and all its ancestors. */
export function closeAncestors(tree: RecordTree, node: number): void {
  for (; node !== Node.None; node = tree.nodes[node + Field.Parent]) tree.close(node);
}
