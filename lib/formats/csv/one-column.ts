import { type HeaderLikelihood, isName, isValue } from './header.js';
import type { SampleRow } from './sample.js';
import type { CsvDialect } from './scanner.js';

/** More lines than this are not taken for the titles of a table that has no rows. */
const MAX_TITLES_OF_EMPTY_TABLE = 2;

interface TitledTable {
  dialect: CsvDialect;
  titles: SampleRow[];
  rows: SampleRow[];
  /** Whether the first of `rows` is a header. */
  header: HeaderLikelihood;
}

/** Whether a file that was read as titles above a table is a single column, some of whose values hold the separator. */
export function isOneColumn({ titles, rows: table, header, dialect }: TitledTable): boolean {
  const isSingle = ({ cells, broken }: SampleRow): boolean => cells.length === 1 && !broken;
  if (table.length === 0 || ![...titles, titles[0] ?? table[0]].every(isSingle)) return false;
  const singles = table.filter(isSingle).length;
  if (singles > table.length / 2) return true;
  if (titles.length === 0) return false;

  const [first, ...rows] = table;
  const [heading] = titles[0].cells;
  if (heading.startsWith('#') || !(isName(heading) || isValue(heading))) return false;
  const isPunctuation =
    dialect.trim || table.every(({ cells }) => cells.slice(1).every((cell) => cell.startsWith(' ')));
  if (header === 'certain') return isPunctuation && !first.afterBlank && table.length < titles.length;
  if (first.afterBlank) return rows.length === 0 && titles.length > MAX_TITLES_OF_EMPTY_TABLE;

  // Notes may follow a table, but do not stand between its rows.
  const isInterrupted = rows.some((row, index) => !isSingle(row) && isSingle(table[index]));
  const otherCells = new Set([...titles, ...rows].flatMap(({ cells }) => cells));
  const namesAreData = header === 'likely' && first.cells.some((cell) => cell !== '' && otherCells.has(cell));
  return table.length - singles <= titles.length || isInterrupted || isPunctuation || namesAreData;
}
