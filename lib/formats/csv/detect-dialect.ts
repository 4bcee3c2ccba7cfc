/** Detects the separator and the quoting of a CSV file, by reading a sample in several dialects and scoring each. */
import type { FormatHints } from '../hints.js';
import { findFirstRow, type HeaderLikelihood, headerLikelihood, isName, isValue } from './header.js';
import { isOneColumn } from './one-column.js';
import { type SampleRow, sampleRows, share, usualWidth } from './sample.js';
import type { CsvDialect } from './scanner.js';

/** In a tie the earlier separator wins, because it is less likely to be part of a value. */
const SEPARATORS = ['\x01', '\x1f', '\t', ';', '|', ','];

/** A dialect's score is its regularity, from 0 to 1, plus these bonuses. */
const HEADER_BONUS: Record<HeaderLikelihood, number> = { certain: 0.5, likely: 0.2, no: 0 };
const NO_TITLES_BONUS = 0.1;
/** This bonus is scaled by the share of cells that are values, such as numbers, in the first SCORED_ROWS rows. */
const VALUES_BONUS = 0.2;
const SCORED_ROWS = 20;

/** Below this regularity, rows without a header are taken for a single column whose name looked like a title. */
const MIN_REGULARITY = 0.5;
/** Fields are padded if more than this share of them start with a space. */
const PADDED_SHARE = 0.8;

/** The result of reading the sample in one dialect. */
export interface DialectTrial {
  dialect: CsvDialect;
  titles: SampleRow[];
  /** The rows from the header or the first data row on. */
  rows: SampleRow[];
  /** Whether the first of `rows` is a header. */
  header: HeaderLikelihood;
  /** The share of the rows that have the usual number of fields, or 0 if that number is one. */
  regularity: number;
  score: number;
}

/** Chooses the dialect of `head` from offset `from` on. `separator` is given if the user or the file names one. */
export function chooseDialect(
  head: Buffer,
  from: number,
  separator: string | undefined,
  hints: FormatHints,
): DialectTrial {
  const trySeparator = (each: string): DialectTrial => chooseQuoting(head, from, each, hints, false);
  // A single column still needs a separator, which should be one that its values do not contain.
  const asSingleColumn = (unused: string): DialectTrial => chooseQuoting(head, from, unused, hints, true);
  if (separator) {
    const trial = trySeparator(separator);
    return isOneColumn(trial) ? asSingleColumn(separator) : trial;
  }

  const trials = SEPARATORS.filter((each) => head.includes(each, from)).map(trySeparator);
  if (trials.length === 0) return asSingleColumn(',');
  const [best] = trials.sort((a, b) => b.score - a.score);
  const title = head.toString('utf8', from, best.rows[0]?.start).trim();
  if (title && isName(title) && isColumnOfNumbers(best)) return asSingleColumn(';');
  if (best.regularity === 0) return asSingleColumn(',');
  if (isOneColumn(best)) {
    return asSingleColumn(SEPARATORS.findLast((each) => !head.includes(each, from)) ?? ',');
  }
  if (title && best.regularity < MIN_REGULARITY && best.header === 'no') return asSingleColumn(',');
  return best;
}

/** Starts from the usual quoting, and tries each alternative for which the sample has evidence. */
function chooseQuoting(
  head: Buffer,
  from: number,
  separator: string,
  hints: FormatHints,
  isSingleColumn: boolean,
): DialectTrial {
  const mayHaveTitles = !isSingleColumn && hints.skipLines === undefined;
  const read = (dialect: CsvDialect): DialectTrial => tryDialect(head, from, dialect, mayHaveTitles);
  const { quote = '"', escape = quote, comment = '', nullValue = '', trim = false } = hints;
  let best = read({ separator, quote, escape: quote && (escape || quote), comment, nullValue, trim });
  const attempt = (change: Partial<CsvDialect>, isBetter: (other: DialectTrial) => boolean): void => {
    const other = read({ ...best.dialect, ...change });
    if (isBetter(other)) best = other;
  };
  const isNoWorse = (other: DialectTrial): boolean =>
    other.regularity >= best.regularity && brokenShare(other) <= brokenShare(best);
  const isMoreRegular = (other: DialectTrial): boolean => other.regularity > best.regularity;
  const text = head.toString('utf8', best.rows[0]?.start, best.rows.at(-1)?.end);

  // Spaces around the fields.
  if (hints.trim === undefined && isPadded(best.rows)) attempt({ trim: true }, isNoWorse);

  // Apostrophes as quotes. A single value in apostrophes is more likely a quotation, so it needs better evidence.
  const cells = best.rows.flatMap((row) => row.cells);
  const opening = cells.filter((cell) => cell.startsWith("'")).length;
  const closing = cells.filter((cell) => cell.endsWith("'")).length;
  const hasDoubleQuotes = text.split(separator).some((piece) => /^ *"/m.test(piece));
  if (hints.quote === undefined && opening > 0 && closing >= opening && !hasDoubleQuotes) {
    const isBetter = (other: DialectTrial): boolean => isNoWorse(other) && (opening > 1 || isMoreRegular(other));
    attempt({ quote: "'", escape: hints.escape || "'" }, isBetter);
  }

  // Backslash escapes, if every backslash comes before a quote or another backslash.
  if (hints.escape === undefined && brokenShare(best) > 0 && !text.replace(/\\["'\\]/g, '').includes('\\')) {
    attempt({ escape: '\\' }, (other) => brokenShare(other) < brokenShare(best));
  }

  // No quoting, for tab-separated values in which no field is wholly in quotes.
  const mayBeUnquoted = hints.quote === undefined && separator === '\t' && brokenShare(best) > 0;
  if (mayBeUnquoted && !/(^|\t)"[^\t]*"(\t|$)/m.test(text)) attempt({ quote: '', escape: '' }, isMoreRegular);
  return best;
}

function tryDialect(head: Buffer, from: number, dialect: CsvDialect, mayHaveTitles: boolean): DialectTrial {
  const all = sampleRows(head, from, dialect);
  const titleLines = mayHaveTitles ? findFirstRow(all) : 0;
  const titles = all.slice(0, titleLines);
  const rows = all.slice(titleLines);
  const width = usualWidth(rows);
  const header = rows.length === 0 ? 'no' : headerLikelihood(rows, 0);
  if (width === 1) return { dialect, titles, rows, header, regularity: 0, score: 0 };

  const regularity = share(all, ({ cells, broken }) => !broken && cells.length === width);
  const startsWithNames = rows[0].cells.length > 1 && rows[0].cells.every(isName);
  const scoredCells = rows.slice(0, SCORED_ROWS).flatMap((row) => row.cells);
  let bonus = startsWithNames ? HEADER_BONUS[header] : 0;
  if (titleLines === 0) bonus += NO_TITLES_BONUS;
  bonus += VALUES_BONUS * share(scoredCells, isValue);
  return { dialect, titles, rows, header, regularity, score: regularity + bonus };
}

function brokenShare({ rows }: DialectTrial): number {
  return share(rows, (row) => row.broken);
}

/** Whether a space follows nearly every separator, and every separator of the first row. */
function isPadded(rows: SampleRow[]): boolean {
  const afterSeparators = rows.flatMap(({ cells }) => cells.slice(1)).filter((cell) => cell !== '');
  const isFirstRowPadded = (rows[0]?.cells.slice(1) ?? []).every((cell) => /^( |$)/.test(cell));
  return isFirstRowPadded && share(afterSeparators, (cell) => cell.startsWith(' ')) > PADDED_SHARE;
}

/** Whether each row is a single number if its comma is read as a decimal comma. */
function isColumnOfNumbers({ rows, dialect }: DialectTrial): boolean {
  return dialect.separator === ',' && rows.every(({ cells }) => /^-?[\d.]+(,\d+)?$/.test(cells.join()));
}
