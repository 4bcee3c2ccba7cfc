/** Decides whether a CSV file has a header, and how many title lines come before the table. */
import { type SampleRow, share, usualWidth } from './sample.js';

/** `likely` means that there is no evidence either way, as in a file in which every value is text. */
export type HeaderLikelihood = 'certain' | 'likely' | 'no';

/** How many rows from the top are searched for the header. */
const MAX_TITLE_LINES = 40;
/** How many rows below a possible header are compared with it. */
const COMPARED_ROWS = 100;
const MAX_NAME_LENGTH = 64;
const MAX_NAME_WORDS = 5;

/** A column is typed if at least this share of its cells are values in the sense of `isValue`. */
const TYPED_COLUMN_SHARE = 0.6;
/** A year may name a column in which less than this share of the cells are years. */
const FEW_YEARS_SHARE = 0.2;
/** A cell such as `A12` is data if more than this share of its column differs from it only in the numbers. */
const SAME_PATTERN_SHARE = 0.8;

const NUMBER_OR_TIME = /^[-+(]?\p{Sc}? ?[.,]?\d[\d.,:/'\s+TZ-]*(e[-+]?\d+)? ?[%)\p{Sc}]?$/iu;
const OTHER_VALUE = /^(true|false|\S+@\S+\.\w+|https?:\/\/\S+|[\da-f]{8}-[\da-f-]{27})$/i;
const YEAR_OR_DATE = /^(19|20)\d\d([-/]\d\d){0,2}$/;
const SENTENCE_END = /\p{L}{4}[.!]$/u;
const NO_VALUE = /^(|n\/?a|null|none|nan|-+|\?|\\N)$/i;

/** Whether the cell is an unlikely column name: a number, a time, a boolean, an email address, a URL or a UUID. */
export function isValue(cell: string): boolean {
  return NUMBER_OR_TIME.test(cell.trim()) || OTHER_VALUE.test(cell.trim());
}

/** Whether the cell could be a column name: short, and neither a value nor a sentence. */
export function isName(cell: string): boolean {
  const isShort = cell.length <= MAX_NAME_LENGTH && cell.trim().split(/\s+/).length <= MAX_NAME_WORDS;
  return isShort && !isValue(cell) && !SENTENCE_END.test(cell);
}

/** Whether row `index` is a header, judged by comparing each of its cells with the column below. */
export function headerLikelihood(rows: SampleRow[], index: number): HeaderLikelihood {
  const { cells, broken } = rows[index];
  if (broken) return 'no';
  const below = rows.slice(index + 1, index + 1 + COMPARED_ROWS);
  const evidence: Record<CellEvidence, number> = { name: 0, value: 0, period: 0, likeColumn: 0, none: 0 };
  cells.forEach((written, position) => {
    const cell = written.trim();
    if (NO_VALUE.test(cell)) return;
    const column = below.map((row) => row.cells[position]?.trim() ?? '').filter((other) => !NO_VALUE.test(other));
    evidence[evidenceOf(cell, column)]++;
  });

  // A year above other numbers may be data. Years count as names beside a clear name, or if several follow a label.
  const periodsAreNames = evidence.name > 0 || (evidence.period > 1 && !isValue(cells[0]));
  const names = evidence.name + (periodsAreNames ? evidence.period : 0);
  const values = evidence.value + (periodsAreNames ? 0 : evidence.period);
  if (names > values) return 'certain';
  return evidence.value + evidence.period + evidence.likeColumn > 0 ? 'no' : 'likely';
}

/**
 * What one cell suggests about its row:
 * - `name`: text above a column of numbers or other values, which suggests a header;
 * - `value`: a number or other value, which suggests data;
 * - `period`: a year or date above other values, which may be either;
 * - `likeColumn`: text like the text below it, which suggests data unless the row also has names.
 */
type CellEvidence = 'name' | 'value' | 'period' | 'likeColumn' | 'none';

function evidenceOf(cell: string, column: string[]): CellEvidence {
  const isYear = (text: string): boolean => YEAR_OR_DATE.test(text);
  const hasDigit = (text: string): boolean => /\d/.test(text);
  if (isValue(cell)) {
    const isPeriod = isYear(cell) && column.length > 0 && share(column, isYear) < FEW_YEARS_SHARE;
    return isPeriod ? 'period' : 'value';
  }
  if (share(column, isValue) >= TYPED_COLUMN_SHARE) return 'name';
  if (!hasDigit(cell) && share(column, hasDigit) === 1) return 'name';
  if (column.includes(cell)) return 'likeColumn';
  const hasSamePattern = (other: string): boolean => digitPattern(other) === digitPattern(cell);
  return hasDigit(cell) && share(column, hasSamePattern) > SAME_PATTERN_SHARE ? 'likeColumn' : 'none';
}

function digitPattern(cell: string): string {
  return cell.replace(/\d+/g, '0');
}

/**
 * Whether the rows above row `index` look like titles: they are shorter, comments or prose, or a blank line follows
 * them.
 */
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

  // First choice: a certain header that names every column, below lines that look like titles.
  const isCertainHeader = (row: SampleRow, index: number): boolean =>
    fits(row) && row.filled === width && row.cells.every(isName) && headerLikelihood(rows, index) === 'certain';
  const certain = top.findIndex((row, index) => index > 0 && followsTitles(rows, index) && isCertainHeader(row, index));
  if (certain > 0) return certain;

  // Second choice: the first row that is more than half filled, if it may be a header and only titles precede it.
  const full = top.findIndex((row) => fits(row) && row.filled > width / 2);
  const likelihood = full < 0 ? 'no' : headerLikelihood(rows, full);
  const isTitle = ({ cells, filled, broken }: SampleRow): boolean => {
    if (likelihood === 'certain') return filled < rows[full].filled;
    if (broken) return false;
    if (filled === 1 && cells[0].trim() !== '') return true;
    return cells.length < width && !rows.slice(full).some((row) => row.cells.length === cells.length);
  };
  if (likelihood !== 'no' && top.slice(0, full).every(isTitle)) return full;

  // Otherwise skip only the lines that have no separator.
  const firstWithFields = top.findIndex(({ cells, broken }) => broken || cells.length > 1);
  return Math.max(firstWithFields, 0);
}
