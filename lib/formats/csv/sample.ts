import { Names } from '../../core/names.js';
import { Field, RecordTree } from '../../core/record-tree.js';
import { isLineEnd, lineEnd, nextLine, skipByteOrderMarks } from '../lines.js';
import { type CsvDialect, CsvScan, CsvScanner, hasBytesAt } from './scanner.js';

export interface SampleRow {
  cells: string[];
  /** How many cells are not blank. */
  filled: number;
  start: number;
  end: number;
  /** A quote is out of place, so `cells` has only the fields before that quote. */
  broken: boolean;
  /** A blank or comment line precedes the row. */
  afterBlank: boolean;
}

const MAX_ROWS = 200;

/** The first rows from offset `from` on, without empty rows and comments. */
export function sampleRows(head: Buffer, from: number, dialect: CsvDialect): SampleRow[] {
  const tree = new RecordTree(new Names(false));
  const scanner = new CsvScanner(tree, dialect, new Int32Array(head.length + 1));
  const comment = Buffer.from(dialect.comment);
  const rows: SampleRow[] = [];
  tree.load(head);
  let end = skipByteOrderMarks(head, from);
  while (rows.length < MAX_ROWS) {
    let start = end;
    while (isLineEnd(head[start])) start++;
    if (start >= head.length) break;
    end = lineEnd(head, start);
    if (comment.length > 0 && hasBytesAt(head, start, comment)) continue;
    tree.top = Field.Size;
    const broken = scanner.scan(start, head.length) !== CsvScan.Whole;
    end = broken ? lineEnd(head, scanner.lastField) : scanner.stop;
    const cells = tree.children(Field.Size).map((field) => tree.lead(field));
    const blank = scanner.empty || head.toString('latin1', start, end).replace(/[ \t]+/, '') === '';
    if (blank) continue;
    const filled = cells.filter((cell) => cell.trim()).length;
    rows.push({ cells, filled, start, end, broken, afterBlank: start > nextLine(head, rows.at(-1)?.end ?? start) });
  }
  return rows;
}

/** The most frequent number of fields among rows that have several, or else 1. In a tie, the width seen first wins. */
export function usualWidth(rows: SampleRow[]): number {
  const counts = new Map<number, number>();
  for (const { cells, broken } of rows) {
    if (!broken && cells.length > 1) counts.set(cells.length, (counts.get(cells.length) ?? 0) + 1);
  }
  return [...counts].sort((a, b) => b[1] - a[1])[0]?.[0] ?? 1;
}

/** The fraction of the items that pass the test, or 0 if there are no items. */
export function share<Item>(items: Item[], test: (item: Item) => boolean): number {
  return items.length === 0 ? 0 : items.filter(test).length / items.length;
}
