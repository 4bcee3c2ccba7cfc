/** The rules for building a RecordTree from XML that the byte scanner and the sax tokenizer share. */
import { Field, Flag, type RecordTree } from '../../core/record-tree.js';

export function isNilAttribute(name: string): boolean {
  return name.endsWith(':nil');
}

/** Applies `xsi:nil`, whatever its prefix. */
export function applyNil(tree: RecordTree, attribute: number): void {
  const value = tree.lead(attribute);
  if (value === 'true' || value === '1') tree.nodes[tree.nodes[attribute + Field.Parent] + Field.Flags] |= Flag.Null;
}

/**
 * Stores the text between two tags: as the tail of the element that just closed, or else as the text of the open
 * element.
 */
export function placeText(nodes: Int32Array, open: number, justClosed: number, start: number, end: number): void {
  const field = justClosed > 0 ? justClosed + Field.TailStart : open + Field.TextStart;
  nodes[field] = start;
  nodes[field + 1] = end;
}
