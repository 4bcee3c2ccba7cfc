/** JSON arrays whose positions are columns. */
import { Field, Flag, Node, type RecordTree } from '../core/record-tree.js';

const POSITIONAL_NAME = /^column_([1-9]\d*)$/;

export function positionalName(index: number): string {
  return `column_${index + 1}`;
}

/** The index that a name such as `column_3` stands for. */
export function indexOfPositional(name: string): number | undefined {
  const position = POSITIONAL_NAME.exec(name)?.[1];
  return position === undefined ? undefined : Number(position) - 1;
}

/** Whether the node is the first row of an array of arrays, and has only strings. */
export function isHeaderRow(tree: RecordTree, node: number): boolean {
  const parent = tree.nodes[node + Field.Parent];
  if (node !== parent + Field.Size || !tree.has(parent, Flag.List) || !tree.has(node, Flag.List)) return false;
  return tree.children(node).every((cell) => tree.has(cell, Flag.String));
}

/** The cells of the header row above this row, if there is one. */
export function headerCells(tree: RecordTree, row: number): number[] {
  const parent = tree.nodes[row + Field.Parent];
  return parent !== Node.None && isHeaderRow(tree, parent + Field.Size) ? tree.children(parent + Field.Size) : [];
}

/** The names of `width` columns, from the nodes `labels`. Without a label of its own, a column has its position. */
export function cellNames(tree: RecordTree, labels: number[], width: number): string[] {
  const texts = labels.map((label) => tree.lead(label));
  return Array.from({ length: width }, (_, index) => {
    const text = texts[index];
    return text && texts.indexOf(text) === index && !POSITIONAL_NAME.test(text) ? text : positionalName(index);
  });
}

/** Compiles a function that gives the index of the column that `cellNames` gives this name, or -1. */
export function compileColumnSearch(tree: RecordTree, name: string): (labels: number[]) => number {
  const index = indexOfPositional(name);
  if (index !== undefined) return (labels) => (cellNames(tree, labels, index + 1)[index] === name ? index : -1);
  const wanted = Buffer.from(name);
  const hasName = (label: number): boolean => {
    const start = tree.nodes[label + Field.TextStart];
    if (tree.nodes[label + Field.TextEnd] - start !== wanted.length) return false;
    return wanted.every((byte, at) => tree.text.bytes[start + at] === byte);
  };
  return (labels) => labels.findIndex(hasName);
}
