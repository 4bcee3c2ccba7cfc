/** Finds the arrays and objects in a JSON value, and the one that a selector names. */
import { EtlError, quoteValue } from '../../core/errors.js';
import { Field, Flag, Node, type RecordTree } from '../../core/record-tree.js';
import { childPath } from './options.js';

/** An array or an object that may hold the records. */
export interface JsonContainer {
  path: string;
  node: number;
  /** The number of nodes inside an array. */
  size: number;
}

/** Finds the arrays under keys. With `deep`, also those in the first item of another array. */
export function arraysIn(tree: RecordTree, node: number, path: string, deep: boolean): JsonContainer[] {
  if (tree.has(node, Flag.Object)) {
    return tree.children(node).flatMap((child) => arraysIn(tree, child, childPath(path, tree.nameOf(child)), deep));
  }
  if (!tree.has(node, Flag.List)) return [];
  const size = (tree.nodes[node + Field.End] - node) / Field.Size - 1;
  const inner = deep && size > 0 ? arraysIn(tree, node + Field.Size, path, deep) : [];
  return path === '' ? inner : [{ path, node, size }, ...inner];
}

/** Finds the objects under keys, the shallowest first. */
export function objectsIn(tree: RecordTree): JsonContainer[] {
  const found = [{ path: '', node: Field.Size as number, size: 0 }];
  for (const { path, node } of found) {
    for (const child of tree.has(node, Flag.Object) ? tree.children(node) : []) {
      if (tree.has(child, Flag.Object)) found.push({ path: childPath(path, tree.nameOf(child)), node: child, size: 0 });
    }
  }
  return found.slice(1);
}

/**
 * Finds the array for a selector such as `items`, `data/items`, `data.items` or `$.data.items[*]`. The selector may be
 * just the end of the array's path.
 */
export function findContainer(selector: string, candidates: JsonContainer[]): JsonContainer | undefined {
  const spellings = spellingsOf(selector);
  return (
    candidates.find(({ path }) => spellings.includes(path)) ??
    candidates.find(({ path }) => spellings.some((spelling) => path.endsWith(`/${spelling}`)))
  );
}

function spellingsOf(selector: string): [plain: string, withSlashes: string] {
  const plain = selector.replace(/^\$?[./]|\[\*?\]/g, '');
  return [plain, plain.replaceAll('.', '/')];
}

export function resolveSelector(selector: string, arrays: JsonContainer[], seenAll: boolean): JsonContainer {
  const found = findContainer(selector, arrays);
  if (found) return found;
  // The array may lie beyond the sample.
  const [plain, withSlashes] = spellingsOf(selector);
  if (!seenAll) return { path: plain.includes('/') ? plain : withSlashes, node: Node.None, size: 0 };
  const listed = arrays.slice(0, 8).map(({ path }) => quoteValue(path));
  throw new EtlError('ETL_NO_RECORDS', `the JSON has no array at ${quoteValue(selector)}.`, {
    hint: listed.length > 0 ? `It has these: ${listed.join(', ')}. Name one with --record.` : 'Leave out --record.',
  });
}
