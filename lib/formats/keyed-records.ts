/** A record that is an entry of a map gets its key as the attribute `@key`, in JSON as in XML. */
import { KEY_ATTRIBUTE } from '../core/names.js';
import { Field, Flag, type RecordTree } from '../core/record-tree.js';
import { closeAncestors } from './parts.js';

/** `root` is the last element in the tree. A JSON value that is no object becomes the member `value` of one. */
export function addKey(tree: RecordTree, root: number, key: string): void {
  const { names, text } = tree;
  const first = root + Field.Size;
  if (!names.prefixed && !tree.has(root, Flag.Object)) {
    insertNode(tree, root, [names.idOf(''), tree.nodes[root + Field.Parent], Flag.Object | Flag.Branch, 0, 0]);
    tree.nodes[first + Field.Name] = names.idOf('value');
    tree.nodes[first + Field.Parent] = root;
  }
  const start = text.length;
  text.text(key);
  insertNode(tree, first, [names.idOf(KEY_ATTRIBUTE), root, Flag.Attribute | Flag.String, start, text.length]);
  closeAncestors(tree, root);
}

/** Adds a node at `at`, and moves the nodes from there on up by one. */
function insertNode(tree: RecordTree, at: number, node: Parameters<RecordTree['add']>): void {
  const last = tree.add(...node);
  const { nodes } = tree;
  nodes.copyWithin(at + Field.Size, at, last);
  for (let moved = at + Field.Size; moved <= last; moved += Field.Size) {
    nodes[moved + Field.End] += Field.Size;
    if (nodes[moved + Field.Parent] >= at) nodes[moved + Field.Parent] += Field.Size;
  }
  tree.top = at;
  tree.add(...node);
  tree.top = last + Field.Size;
}
