import { type SampleRow, share, usualWidth } from './sample.js';

/** `likely` means that nothing speaks against a header, as in a file that is all text. */
export type HeaderLikelihood = 'certain' | 'likely' | 'no';

/** How far down the header may be. */
const MAX_TITLE_LINES = 40;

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
export function headerLikelihood(rows: SampleRow[], index: number): HeaderLikelihood {
  const { cells, broken } = rows[index];
  if (broken) return 'no';
  const below = rows.slice(index + 1, index + 101);
  const isYear = (cell: string): boolean => /^(19|20)\d\d([-/]\d\d){0,2}$/.test(cell);
  const hasDigit = (cell: string): boolean => /\d/.test(cell);

  let [unlike, alike, periods, repeated] = [0, 0, 0, 0];
  cells.forEach((written, place) => {
    const cell = written.trim();
    if (NO_VALUE.test(cell)) return;
    const column = below.map((row) => row.cells[place]?.trim() ?? '').filter((other) => !NO_VALUE.test(other));
    if (isValue(cell)) {
      if (isYear(cell) && column.length > 0 && share(column, isYear) < 0.2) periods++;
      else alike++;
    } else if (share(column, isValue) >= 0.6 || (!hasDigit(cell) && share(column, hasDigit) === 1)) unlike++;
    else if (column.includes(cell)) repeated++;
    else if (hasDigit(cell) && share(column, (other) => shapeOf(other) === shapeOf(cell)) > 0.8) repeated++;
  });
  // A year above other numbers may be data. Several of them, or one beside a sure name, name periods.
  const namesPeriods = unlike > 0 || (periods > 1 && !isValue(cells[0]));
  if (unlike + (namesPeriods ? periods : -periods) > alike) return 'certain';
  return alike + periods + repeated > 0 ? 'no' : 'likely';
}

function shapeOf(cell: string): string {
  return cell.replace(/\d+/g, '0');
}

/** Whether the rows above this one stand apart: they are shorter, comments or prose, or end with a blank line. */
function followsTitles(rows: SampleRow[], index: number): boolean {
  const above = rows.slice(0, index);
  const row = rows[index];
  const isProse = ({ cells }: SampleRow): boolean => cells.slice(1).every((cell) => cell.startsWith(' '));
  if (row.afterBlank && !rows[index + 1]?.afterBlank) return headerLikelihood(above, 0) !== 'certain';
  return above.every((title) => {
    const first = title.cells[0]?.trim() ?? '';
    return first !== '' && (title.filled < row.filled || /^#\s*\S/.test(first) || (isProse(title) && !isProse(row)));
  });
}

/** The index of the header or of the first row, below any title lines. */
export function findFirstRow(rows: SampleRow[]): number {
  const width = usualWidth(rows);
  const top = rows.slice(0, MAX_TITLE_LINES);
  const fits = ({ cells, broken }: SampleRow): boolean => !broken && cells.length === width;
  const isSureHeader = (row: SampleRow, index: number): boolean =>
    fits(row) && row.filled === width && row.cells.every(isName) && headerLikelihood(rows, index) === 'certain';
  const sure = top.findIndex((row, index) => index > 0 && followsTitles(rows, index) && isSureHeader(row, index));
  if (sure > 0) return sure;

  const full = top.findIndex((row) => fits(row) && row.filled > width / 2);
  const verdict = full < 0 ? 'no' : headerLikelihood(rows, full);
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
