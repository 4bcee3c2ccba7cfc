/** Detects how a CSV file writes its numbers, from the cells of all its columns. */
import type { DecimalMark } from '../../core/spelling.js';
import type { SampleRow } from './sample.js';

/** What a file shows of its decimal mark. A stored format, as part of FormatOptions: do not rename the properties. */
export interface MarkEvidence {
  mark: DecimalMark;
  /** The evidence is strong enough to decide a column in which every number can be read in two ways. */
  certain: boolean;
}

/** `1,234` and `1.234` prove nothing. */
const AMBIGUOUS = /^[-+]?[1-9]\d{0,2}[.,]\d{3}$/;
const COMMA_NUMBER = /^[-+]?(\d+|\d{1,3}([. \u00a0\u202f]\d{3})+),\d+$/;
const POINT_NUMBER = /^[-+]?[\d,]+\.\d+$/;
const LIST = /^[-+]?\d+(,\d+){2,}$/;
/** Unlike `38,40`, a comma number with a sign, thousands or a leading zero is no list of two. */
const NO_LIST = /^[-+0]|[^\d,]|,0\d/;
/** Spreadsheets write semicolons where the comma is the decimal mark, so there this many comma numbers are proof. */
const MIN_COMMA_NUMBERS = 3;

function tellingCells(rows: SampleRow[]): string[] {
  return rows.flatMap((row) => row.cells.map((cell) => cell.trim())).filter((cell) => !AMBIGUOUS.test(cell));
}

/** A decimal point, or a list such as `1,2,3`, rules decimal commas out. */
export function hasDecimalCommas(rows: SampleRow[]): boolean {
  const cells = tellingCells(rows);
  const isPointNumberOrList = (cell: string): boolean => POINT_NUMBER.test(cell) || LIST.test(cell);
  return cells.some((cell) => COMMA_NUMBER.test(cell)) && !cells.some(isPointNumberOrList);
}

export function markEvidenceOf(rows: SampleRow[], separator: string): MarkEvidence | undefined {
  const cells = tellingCells(rows);
  const commas = cells.filter((cell) => COMMA_NUMBER.test(cell));
  const hasSureComma = commas.some((cell) => NO_LIST.test(cell));
  if (cells.some((cell) => POINT_NUMBER.test(cell))) {
    if (hasSureComma) return { mark: ',', certain: false };
    return { mark: '.', certain: commas.length === 0 && separator !== ';' };
  }
  if (commas.length === 0) return undefined;
  const hasManyCommas = separator === ';' && commas.length >= MIN_COMMA_NUMBERS;
  return { mark: ',', certain: hasSureComma || (hasManyCommas && !cells.some((cell) => LIST.test(cell))) };
}
