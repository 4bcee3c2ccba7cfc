/** Tells arrays whose positions are columns from plain lists, and finds the names of the columns. */
import { Flag, type RecordTree } from '../../core/record-tree.js';
import { quoteStep } from '../../mapping/path.js';

type CellKind = 'integer' | 'epoch' | 'decimal' | 'boolean' | 'figures' | 'identifier' | 'text' | 'structure';
type ColumnKind = CellKind | 'mixed';

export interface ColumnList {
  /** The path from the object that was searched to the names. */
  path: string;
  names: string[];
}

/** So many lists of words hardly have one length by chance. */
const MANY_ROWS = 5;
/** A longer array of one kind of value is a vector. */
const MAX_UNIFORM_WIDTH = 100;
/** How deep a list of columns may lie in the object that has the rows. */
const MAX_LIST_DEPTH = 4;
const LIST_KEY = /col|field|head|name|label|schema|keys|variable|meta/i;
/** The members that may name a column that is described by an object, the likeliest first. */
const NAME_KEYS = [/^(field|col(umn)?)_?name$/i, /^name$/i, /^(id|key|field|code)$/i, /^(label|title|text)$/i];

/** The arrays of one field. */
export class RowEvidence {
  rows = 0;
  width = 0;
  /** Everything so far was an array of `width` items. */
  isRegular = true;
  /** No array was longer than the first. A spreadsheet leaves out the empty cells at the end of a row. */
  fitsFirstRow = true;
  /** The texts of the first row, if it and the first row of every other table could be a header. */
  private header: string[] | undefined;
  private mayHaveHeader = true;
  /** For each position, the kinds of value in first rows, and in the other rows. */
  private readonly heads: Set<CellKind>[] = [];
  private readonly bodies: Set<CellKind>[] = [];

  constructor(private readonly tree: RecordTree) {}

  add(row: number, isFirst: boolean): void {
    const { tree } = this;
    const cells = tree.children(row);
    if (this.rows++ === 0) this.width = cells.length;
    this.isRegular &&= tree.has(row, Flag.List) && cells.length === this.width && cells.length > 1;
    this.fitsFirstRow &&= cells.length <= this.width && this.width > 1;
    cells.forEach((cell, index) => {
      this.heads[index] ??= new Set();
      this.bodies[index] ??= new Set();
      if (!tree.has(cell, Flag.Null)) (isFirst ? this.heads : this.bodies)[index].add(cellKind(tree, cell));
    });
    if (!isFirst) return;
    const texts = cells.map((cell) => (tree.has(cell, Flag.String) ? tree.lead(cell) : ''));
    this.header ??= texts;
    this.mayHaveHeader &&= cells.every((cell) => tree.has(cell, Flag.String)) && areLabels(texts);
  }

  /** The header row, if the first row is all labels, and some column holds something else below it. */
  headerRow(): string[] | undefined {
    const areIdentifiers = this.heads.every((kinds) => kinds.size === 1 && kinds.has('identifier'));
    const differs = (kinds: Set<CellKind>, index: number): boolean => {
      const isBelowWord = !this.heads[index].has('figures');
      return kinds.size > 0 && isBelowWord && !kinds.has('identifier') && (areIdentifiers || !kinds.has('text'));
    };
    const fillsWidth = this.heads.every(({ size }) => size > 0);
    return this.mayHaveHeader && fillsWidth && this.bodies.some(differs) ? this.header : undefined;
  }

  /** Whether the arrays are rows even though nothing names their columns. */
  areRows(areRecords: boolean): boolean {
    if (!this.isRegular || this.rows < 2) return false;
    if (this.hasUnlikeColumns()) return true;
    const kinds = this.columnKinds();
    if (this.width > MAX_UNIFORM_WIDTH || kinds.includes('structure') || kinds.includes('mixed')) return false;
    if (areRecords) return true;
    return kinds.every(isNumber) ? kinds.length > 1 : this.rows >= MANY_ROWS;
  }

  /** Whether the positions hold different kinds of value, other than whole numbers and fractions. */
  hasUnlikeColumns(): boolean {
    const kinds = this.columnKinds();
    return this.isRegular && kinds.length > 1 && !kinds.every(isNumber);
  }

  /** The distinct kinds of the columns. */
  private columnKinds(): ColumnKind[] {
    const kinds = this.heads.flatMap((head, index) => columnKind(new Set([...head, ...this.bodies[index]])) ?? []);
    return [...new Set(kinds)];
  }
}

/** Looks in an object, beside the array `rows`, for a list that names `width` columns. */
export function findColumnList(tree: RecordTree, object: number, rows: number, width: number): ColumnList | undefined {
  let level = [{ node: object, path: [] as string[] }];
  for (let depth = 0; depth < MAX_LIST_DEPTH; depth++) {
    level = level
      .filter(({ node }) => tree.has(node, Flag.Object))
      .flatMap(({ node, path }) =>
        tree.children(node).map((child) => ({ node: child, path: [...path, quoteStep(tree.nameOf(child))] })),
      );
    for (const { node, path } of level) {
      const isCandidate = node !== rows && tree.has(node, Flag.List) && LIST_KEY.test(tree.nameOf(node));
      const list = isCandidate ? namesIn(tree, tree.children(node), path) : undefined;
      if (list?.names.length === width) return list;
    }
  }
  return undefined;
}

function namesIn(tree: RecordTree, items: number[], path: string[]): ColumnList | undefined {
  const listAt = (labels: (number | undefined)[], steps: string[]): ColumnList | undefined => {
    if (!labels.every((label) => label !== undefined && tree.has(label, Flag.String))) return undefined;
    const names = labels.map((label) => tree.lead(label!));
    return areLabels(names) ? { path: steps.join('/'), names } : undefined;
  };
  if (items.length === 0 || !tree.has(items[0], Flag.Object)) return listAt(items, path);
  const keys = tree.children(items[0]).map((member) => tree.nameOf(member));
  return NAME_KEYS.flatMap((pattern) => keys.filter((key) => pattern.test(key)))
    .map((key) => {
      const labels = items.map((item) => tree.children(item).find((member) => tree.nameOf(member) === key));
      return listAt(labels, [...path, quoteStep(key)]);
    })
    .find((list) => list !== undefined);
}

/** Most labels are distinct and not blank, and some are words. */
function areLabels(texts: string[]): boolean {
  const distinct = new Set(texts.filter((text) => text.trim() !== ''));
  return distinct.size * 2 > texts.length && texts.some((text) => /\p{L}/u.test(text));
}

function cellKind(tree: RecordTree, cell: number): CellKind {
  if (tree.has(cell, Flag.Branch)) return 'structure';
  const text = tree.lead(cell);
  if (tree.has(cell, Flag.String)) {
    if (/^[-+]?\d[\d.,:/ TZ+-]*$/.test(text)) return 'figures';
    return /^[a-z_]\w*$/.test(text) ? 'identifier' : 'text';
  }
  if (/^[tf]/.test(text)) return 'boolean';
  return /^\d{10,}$/.test(text) ? 'epoch' : /^-?\d+$/.test(text) ? 'integer' : 'decimal';
}

function columnKind(cells: Set<CellKind>): ColumnKind | undefined {
  const kinds = [...cells];
  const areAmong = (...allowed: CellKind[]): boolean => kinds.every((kind) => allowed.includes(kind));
  if (kinds.length === 0) return undefined;
  if (kinds.length === 1 && kinds[0] !== 'identifier') return kinds[0];
  if (areAmong('integer', 'epoch')) return 'integer';
  if (areAmong('integer', 'epoch', 'decimal')) return 'decimal';
  return areAmong('identifier', 'text', 'figures') ? 'text' : 'mixed';
}

function isNumber(kind: ColumnKind): boolean {
  return kind === 'integer' || kind === 'decimal';
}
