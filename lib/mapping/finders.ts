/** The path functions that find nodes. docs/pipelines.md describes them. */
import { Field, Flag, type RecordTree } from '../core/record-tree.js';
import { compileColumnSearch, headerCells, isHeaderRow } from './array-rows.js';
import { entriesOf, entryKey } from './maps.js';
import { NamedItems } from './named-items.js';
import type { FinderName, PathCall } from './path.js';

/** Gives the matches under a node. With `wholeLists`, a member that is an array does not stand for its items. */
export type Finder = (node: number, wholeLists: boolean) => number[];

/** `compilePath` compiles an argument that is a path. */
export function compileFinder(
  { name, args }: PathCall<FinderName>,
  tree: RecordTree,
  compilePath: (path: string) => { all(here: number): number[] },
): Finder {
  switch (name) {
    case 'entries':
      return (node) => entriesOf(tree, node, args[0]);
    case 'member': {
      const [key, keyTag] = args;
      return (node) => entriesOf(tree, node, keyTag).filter((entry) => entryKey(tree, entry, keyTag) === key);
    }
    case 'rows':
      return (node) => (isHeaderRow(tree, node) ? [] : [node]);
    case 'column': {
      const search = compileColumnSearch(tree, args[0]);
      const list = args.length > 1 ? compilePath(args[1]) : undefined;
      return (row) => {
        if (!tree.has(row, Flag.List)) return [];
        const index = search(list ? list.all(row) : headerCells(tree, row));
        return index < 0 ? [] : tree.children(row).slice(index, index + 1);
      };
    }
    case 'named': {
      const [key, item, label, value] = args;
      const items = new NamedItems(tree, { item, label, value });
      const name = Buffer.from(key);
      return (node, wholeLists) => {
        const values = items.itemsOf(node).flatMap((each) => (items.isNamed(each, name) ? items.valueOf(each) : []));
        return wholeLists ? values : withItems(tree, values);
      };
    }
    case 'others': {
      const [item, label, value, ...names] = args;
      const items = new NamedItems(tree, { item, label, value });
      const isOther = (each: number): boolean => !names.includes(items.nameOf(each)!);
      return (node) => withItems(tree, items.itemsOf(node).filter(isOther));
    }
    case 'any':
      return anyOfNames(tree, args);
    case 'union': {
      const paths = args.map(compilePath);
      return (node) => [...new Set(paths.flatMap((path) => path.all(node)))].sort((a, b) => a - b);
    }
  }
}

/** Replaces each array by its items. */
function withItems(tree: RecordTree, nodes: number[]): number[] {
  return nodes.flatMap((node) => (tree.has(node, Flag.List) ? tree.children(node) : node));
}

function anyOfNames(tree: RecordTree, names: string[]): Finder {
  const ids = names.map((name) => tree.names.idOf(name));
  return (node, wholeLists) => {
    const { nodes } = tree;
    const found = [];
    for (let child = node + Field.Size; child < nodes[node + Field.End]; child = nodes[child + Field.End]) {
      if (!ids.includes(tree.names.locals[nodes[child + Field.Name]])) continue;
      if (wholeLists || !tree.has(child, Flag.List)) found.push(child);
      else for (const item of tree.children(child)) found.push(item);
    }
    return found;
  };
}
