/** Reads a field as a list for an array or a set of the user's. Unlike a pipeline's list, it leaves nothing out. */
import type { Cell } from '../core/copy-text.js';
import { BadRecord, quoteValue } from '../core/errors.js';
import { isListLiteral } from '../core/lists.js';
import { isNamespaceDeclaration } from '../core/names.js';
import { Flag, type RecordTree } from '../core/record-tree.js';
import { compileCleaner } from './clean.js';
import type { ValueMapping } from './mapping.js';
import { asJson, attributes, elements, ownText } from './node-text.js';
import { Selector } from './selector.js';
import type { Scope } from './values.js';

/** The function gives null if the record has no such field, which is not the same as an empty list. */
export function compileWholeList(value: ValueMapping, scope: Scope, forJson: boolean): () => Cell[] | null {
  const { tree } = scope;
  const [path] = value.paths!;
  const selector = new Selector(tree, path, true);
  const clean = compileCleaner(value.clean);
  const notAList = (node: number): BadRecord =>
    new BadRecord(
      'ETL_CAST',
      `<${path}> holds ${quoteValue(asJson(tree, node))}, but its column takes a list of plain values.`,
      'Give the column a JSON type, or map the field in a pipeline.',
    );
  const itemOf = (node: number): Cell => {
    const isPlain = !tree.has(node, Flag.Branch) && !hasAttributes(tree, node);
    if (!isPlain && !forJson) throw notAList(node);
    if (tree.has(node, Flag.Null)) return null;
    return forJson ? asJson(tree, node) : clean(ownText(tree, node));
  };

  return () => {
    const nodes = selector.found.slice(0, selector.select(scope.here, scope.record));
    if (nodes.length > 1) return nodes.map(itemOf);
    const [node] = nodes;
    if (node === undefined || tree.has(node, Flag.Null)) return null;
    if (tree.has(node, Flag.List)) return tree.children(node).map(itemOf);
    if (isWrapper(tree, node)) return elements(tree, node).map(itemOf);
    const item = itemOf(node);
    if (item !== null && !forJson && isListLiteral(item)) throw notAList(node);
    return item === null || (item.trim() === '' && tree.names.prefixed) ? null : [item];
  };
}

/** An XML element that has only elements of one name, as `<tags>` has. */
function isWrapper(tree: RecordTree, node: number): boolean {
  if (!tree.names.prefixed || hasAttributes(tree, node) || ownText(tree, node).trim() !== '') return false;
  return new Set(elements(tree, node).map((item) => tree.nameOf(item))).size === 1;
}

function hasAttributes(tree: RecordTree, node: number): boolean {
  const isData = (name: string): boolean => !isNamespaceDeclaration(name) && !name.endsWith(':nil');
  return attributes(tree, node).some((attribute) => isData(tree.nameOf(attribute)));
}
