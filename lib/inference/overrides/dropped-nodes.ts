import { withoutPrefix } from '../../core/names.js';
import { Field, Flag, type RecordTree } from '../../core/record-tree.js';
import type { FieldShape } from '../shape.js';

/** Sets the dropped fields of a record to NULL in the tree, so that a part which is rescued whole lacks their values. */
export function blankDroppedNodes(tree: RecordTree, { overrides = [] }: FieldShape, root: number): void {
  for (const { key, names } of overrides) if (key === 'drop') blank(tree, root, names);
}

function blank(tree: RecordTree, node: number, names: string[]): void {
  if (names.length === 0) {
    tree.nodes[node + Field.Flags] = (tree.nodes[node + Field.Flags] | Flag.Null) & ~Flag.List;
    return;
  }
  const [wanted, ...rest] = names;
  for (const child of tree.children(node)) {
    const name = tree.nameOf(child);
    const isWanted = wanted === '*' || wanted === name || (tree.names.prefixed && wanted === withoutPrefix(name));
    // The items of an array need no step.
    if (tree.has(node, Flag.List)) blank(tree, child, names);
    else if (isWanted) blank(tree, child, rest);
  }
}
