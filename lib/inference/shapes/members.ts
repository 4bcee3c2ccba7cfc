/** How the children of a node are read as the members of its field. `steps.ts` has the same as paths. */
import { isNamespaceDeclaration, withoutPrefix } from '../../core/names.js';
import { Field, Flag, type RecordTree } from '../../core/record-tree.js';
import { cellNames, headerCells, isHeaderRow } from '../../mapping/array-rows.js';
import { isKeyElement, entryKey } from '../../mapping/maps.js';
import { NamedItems } from '../../mapping/named-items.js';
import { Selector } from '../../mapping/selector.js';
import { wrappedValue } from '../../mapping/wrapped-values.js';
import type { FieldShape, RowsShape } from '../shape.js';

export interface FieldMember {
  /** The name that the member's field has in the shape. */
  name: string;
  node: number;
  /** The name is a key, so in a map the member is an entry. */
  isKeyed: boolean;
  /** The member is an item of a list, or an earlier part of the document had one of its name. */
  repeats: boolean;
}

const selectors = new WeakMap<RecordTree, Map<string, Selector>>();

/** The name that a child with this name in the input has in the shape. */
export function fieldName(parent: FieldShape, name: string, prefixed: boolean): string {
  return prefixed && !parent.split?.includes(withoutPrefix(name)) ? withoutPrefix(name) : name;
}

/** Namespace declarations and `xsi:nil` say how to read the data, and are not data themselves. */
export function isMarkup(name: string): boolean {
  return isNamespaceDeclaration(name) || (name.startsWith('@') && name.endsWith(':nil'));
}

export function dataChildren(tree: RecordTree, node: number): number[] {
  const children = tree.children(node);
  return tree.names.prefixed ? children.filter((child) => !isMarkup(tree.nameOf(child))) : children;
}

/** The members of a node, except those that the user has dropped. */
export function membersOf(field: FieldShape, tree: RecordTree, node: number): FieldMember[] {
  const { dropped } = field;
  const members = allMembersOf(field, tree, node);
  return dropped ? members.filter(({ name }) => !dropped.includes(name)) : members;
}

export function allMembersOf(field: FieldShape, tree: RecordTree, node: number): FieldMember[] {
  const isList = tree.has(node, Flag.List);
  if (isList && field.rows) return cellsOf(field.rows, tree, node);
  const { keyTag, namedItems, covered } = field;
  const items = namedItems && new NamedItems(tree, namedItems);
  const members: FieldMember[] = [];
  for (const child of dataChildren(tree, node)) {
    if (isKeyElement(tree, child, keyTag)) continue;
    const isKeyed = !isList && !tree.has(child, Flag.Attribute);
    const name =
      isKeyed && keyTag
        ? pairName(entryKey(tree, child, keyTag)!)
        : fieldName(field, tree.nameOf(child), tree.names.prefixed);
    if (items && name === namedItems.item) {
      for (const item of items.itemsIn(child)) members.push(namedMember(namedItems, items, item));
    } else if (!covered?.includes(name)) {
      members.push({ name, node: child, isKeyed, repeats: isList || tree.has(child, Flag.Repeated) });
    }
  }
  return members;
}

function namedMember(
  { item: tag, names }: NonNullable<FieldShape['namedItems']>,
  items: NamedItems,
  item: number,
): FieldMember {
  const name = items.nameOf(item);
  if (name === undefined || !names.includes(name)) return { name: tag, node: item, isKeyed: false, repeats: true };
  return { name: `[${name}]`, node: items.valueOf(item), isKeyed: false, repeats: false };
}

/** A key that could be taken for an attribute or a cell is put in brackets. */
function pairName(key: string): string {
  return /^[@[]/.test(key) ? `[${key}]` : key;
}

/** The name of a cell's field is in brackets, which keeps it apart from the members of an object in the same field. */
function cellsOf({ header, namesAt }: RowsShape, tree: RecordTree, row: number): FieldMember[] {
  if (header && isHeaderRow(tree, row)) return [];
  const cells = tree.children(row);
  const labels = namesAt ? selectorFor(tree, namesAt).all(row) : header ? headerCells(tree, row) : [];
  const names = cellNames(tree, labels, cells.length);
  return cells.map((node, index) => ({ name: `[${names[index]}]`, node, isKeyed: false, repeats: false }));
}

export function selectorFor(tree: RecordTree, path: string): Selector {
  if (!selectors.has(tree)) selectors.set(tree, new Map());
  const known = selectors.get(tree)!;
  if (!known.has(path)) known.set(path, new Selector(tree, path));
  return known.get(path)!;
}

/** The child that stands for all the entries, if the field is a map. */
export function entryOf(field: FieldShape): FieldShape | undefined {
  return field.children.find(({ entry }) => entry);
}

/** The key or the column that the name of a pair's or a cell's field stands for. */
export function withoutBrackets(name: string): string {
  return name.startsWith('[') ? name.slice(1, -1) : name;
}

export function spellingsOf({ name, aliases = [] }: FieldShape): string[] {
  return [name, ...aliases];
}

/** In a map, a member that has no field of its own is an entry. */
export function fieldOfMember(parent: FieldShape, { name, isKeyed }: FieldMember): FieldShape | undefined {
  const named = parent.children.find((child) => (child.name === name && !child.entry) || child.aliases?.includes(name));
  return named ?? (isKeyed ? entryOf(parent) : undefined);
}

/** Whether a JSON array is one value of the field, and not a series of occurrences. */
export function takesListsWhole({ opaque, declared, repeats, entry, rows }: FieldShape): boolean {
  return entry === true || rows?.single === true || (opaque === true && declared !== undefined && !repeats);
}

/**
 * The items of a child that is a JSON array, each of which is an occurrence of the field. Undefined if the child is a
 * single occurrence.
 */
export function occurrences(tree: RecordTree, parent: number, child: number, field?: FieldShape): number[] | undefined {
  if (field && takesListsWhole(field)) return undefined;
  return tree.has(child, Flag.List) && !tree.has(parent, Flag.List) ? tree.children(child) : undefined;
}

/**
 * The node to read for an occurrence of the field. A wrapped value gets a plain node, which lies behind the record in
 * the tree and goes with it.
 */
export function unwrapped(field: FieldShape, tree: RecordTree, node: number): number {
  const value = field.wrapped === undefined ? undefined : wrappedValue(tree, node);
  if (!value) return node;
  const start = tree.text.length;
  tree.text.text(value.text ?? '');
  return tree.add(tree.nodes[node + Field.Name], tree.nodes[node + Field.Parent], value.flag, start, tree.text.length);
}
