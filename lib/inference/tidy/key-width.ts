import type { RecordTree } from '../../core/record-tree.js';
import { entryKey } from '../../mapping/maps.js';
import type { FieldShape } from '../shape.js';
import { widthFor } from '../values/text-width.js';

/** The `keyWidth` that the entries of a tidy map need in order to hold the one at `node` too. */
export function keyWidthWith(map: FieldShape, entry: FieldShape, tree: RecordTree, node: number): number | undefined {
  if (entry.settled && entry.keyWidth === undefined) return undefined;
  return Math.max(entry.keyWidth ?? 0, widthFor(Buffer.byteLength(entryKey(tree, node, map.keyTag) ?? '')));
}
