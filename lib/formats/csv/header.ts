import { type SampleRow, share, usualWidth } from './sample.js';

/** `likely` means that nothing speaks against a header, as in a file that is all text. */
export type Verdict = 'certain' | 'likely' | 'no';

/** How far down the header may be. */
const MOST_TITLES = 40;

const NUMBER_OR_TIME = /^[-+(]?\p{Sc}? ?[.,]?\d[\d.,:/'\s+TZ-]*(e[-+]?\d+)? ?[%)\p{Sc}]?$/iu;
const OTHER_VALUE = /^(true|false|\S+@\S+\.\w+|https?:\/\/\S+|[\da-f]{8}-[\da-f-]{27})$/i;
const NO_VALUE = /^(|n\/?a|null|none|nan|-+|\?|\\N)$/i;

/** Whether the cell is something that nobody would name a column. */
export function isValue(cell: string): boolean {
  return NUMBER_OR_TIME.test(cell.trim()) || OTHER_VALUE.test(cell.trim());
}

export function isName(cell: string): boolean {
  return cell.length <= 64 && !isValue(cell) && cell.trim().split(/\s+/).length <= 5 && !/\p{L}{4}[.!]$/u.test(cell);
}

/** Compares each cell of a row with the column below it. */
export function judgeHeader(rows: SampleRow[], index: number): Verdict {
  const { cells, broken } = rows[index];
  if (broken) return 'no';
  const below = rows.slice(index + 1, index + 101);
  const isYear = (cell: string): boolean => /^(19|20)\d\d([-/]\d\d){0,2}$/.test(cell);
  const hasDigit = (cell: string): boolean => /\d/.test(cell);
  const mayNamePeriods = !isValue(cells[0]) && cells.filter(isYear).length > 1;
  let [unlike, alike, repeated] = [0, 0, 0];
  cells.forEach((written, place) => {
    const cell = written.trim();
    if (NO_VALUE.test(cell)) return;
    const column = below.map((row) => row.cells[place]?.trim() ?? '').filter((other) => !NO_VALUE.test(other));
    if (isValue(cell)) {
      if (mayNamePeriods && isYear(cell) && column.length > 0 && share(column, isYear) < 0.2) unlike++;
      else alike++;
    } else if (share(column, isValue) >= 0.6 || (!hasDigit(cell) && share(column, hasDigit) === 1)) unlike++;
    else if (column.includes(cell)) repeated++;
    else if (hasDigit(cell) && share(column, (other) => shapeOf(other) === shapeOf(cell)) > 0.8) repeated++;
  });
  if (unlike > alike) return 'certain';
  // A header that comes again, as in files that were joined, is no sign of data.
  const recurs = below.some((row) => cells.every((cell, place) => cell === row.cells[place]));
  return alike > 0 || (repeated > 0 && !recurs) ? 'no' : 'likely';
}

function shapeOf(cell: string): string {
  return cell.replace(/\d+/g, '0');
}

/** The index of the header or of the first row, below any title lines. */
export function findFirstRow(rows: SampleRow[]): number {
  const width = usualWidth(rows);
  const top = rows.slice(0, MOST_TITLES);
  const fits = ({ cells, broken }: SampleRow): boolean => !broken && cells.length === width;
  const complete = top.findIndex((row) => fits(row) && row.filled === width);
  const isBelowTitles =
    complete > 0 && top.slice(0, complete).every((row) => row.filled < width && row.cells[0]?.trim());
  if (isBelowTitles && rows[complete].cells.every(isName) && judgeHeader(rows, complete) === 'certain') return complete;

  const full = top.findIndex((row) => fits(row) && row.filled > width / 2);
  const verdict = full < 0 ? 'no' : judgeHeader(rows, full);
  const isTitle = ({ cells, filled, broken }: SampleRow): boolean => {
    if (verdict === 'certain') return filled < rows[full].filled;
    if (broken) return false;
    if (filled === 1 && cells[0].trim() !== '') return true;
    return cells.length < width && !rows.slice(full).some((row) => row.cells.length === cells.length);
  };
  if (verdict !== 'no' && top.slice(0, full).every(isTitle)) return full;
  const split = top.findIndex(({ cells, broken }) => broken || cells.length > 1);
  return Math.max(split, 0);
}
