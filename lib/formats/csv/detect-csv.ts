import { isUtf8 } from 'node:buffer';
import { EtlError, quoteValue } from '../../core/errors.js';
import { type Detected, type FormatHints, tokenizerOf } from '../hints.js';
import { lastLineStart, lineEnd, nextLine, skipByteOrderMarks } from '../lines.js';
import { BAD_ENCODING } from '../reader.js';
import type { CsvOptions } from './csv-reader.js';
import { hasDecimalCommas, markEvidenceOf } from './decimal-mark.js';
import { chooseDialect, type DialectTrial } from './detect-dialect.js';
import { isName, isValue } from './header.js';
import { headerNames } from './header-names.js';
import { type SampleRow, share, usualWidth } from './sample.js';

const SAMPLE_BYTES = 256 * 1024;
/** The sample is larger if that is needed to hold this many lines as long as the first. */
const MIN_SAMPLE_LINES = 4;
/** Excel's first line, `sep=;`, which declares the separator. */
const SEPARATOR_LINE = /^\ufeff*"?sep=(.)"?[,;\t]*[\r\n]/i;

/** The rows needed to decide on a table: a header, and a row below it to show that the header is whole. */
const MIN_ROWS = 2;
/** More rows are needed without a separator, because a few such lines may all be titles. */
const MIN_SINGLE_COLUMN_ROWS = 5;

/** Shares of the sampled rows or cells. */
const NEARLY_ALL = 0.9;
const MAJORITY = 0.5;
/** Without a header, more than this share of the rows must have the same number of fields to make a table. */
const HEADERLESS_REGULARITY = 0.6;
/** A line with more words than this is more likely a sentence than the value of a single column. */
const MAX_VALUE_WORDS = 3;

export interface DetectedCsv extends Detected<CsvOptions> {
  /** The content alone shows that the input is a table, and not lines of plain text. */
  convincing: boolean;
}

/** Whether the lines above the table say anything, other than which separator it has. */
export function hasTitle(head: Buffer, { skipLines }: CsvOptions): boolean {
  const above = head.toString('utf8', 0, offsetAfterLines(head, skipLines));
  return /[\p{L}\p{N}]/u.test(above.replace(SEPARATOR_LINE, ''));
}

export function detectCsv(whole: Buffer, complete: boolean, hints: FormatHints): DetectedCsv {
  checkHints(hints);
  const declared = SEPARATOR_LINE.exec(whole.toString('utf8', 0, 200))?.[1];
  const declarationLines = declared ? 1 : 0;
  const from = offsetAfterLines(whole, hints.skipLines ?? declarationLines);
  const head = sampleOf(whole, from, complete);
  const given = hints.separator ?? declared;
  const best = chooseDialect(head, from, given, hints);

  const { dialect, rows } = best;
  const header = hints.header ?? best.header !== 'no';
  const firstLine = rows.length === 0 ? 1 : head.toString('latin1', 0, rows[0].start).split(/\r\n?|\n/).length;
  if (header && rows.length > 0) checkHeader(head, rows[0], firstLine);
  const cells = header || rows.length === 0 ? (rows[0]?.cells ?? []) : Array<string>(usualWidth(rows)).fill('');
  const named = cells.length > 1 && cells.at(-1) === '' ? cells.slice(0, -1) : cells;
  const trailingSeparator = hints.trailingSeparator ?? (header && hasTrailingSeparator(rows, named.length));
  const format: CsvOptions = {
    name: 'csv',
    records: [],
    ...dialect,
    columns: headerNames(trailingSeparator ? named : cells),
    trailingSeparator,
    header,
    headerLine:
      header && rows.length > 0 ? head.toString('utf8', skipByteOrderMarks(head, rows[0].start), rows[0].end) : '',
    skipLines: hints.skipLines ?? Math.max(firstLine - 1, declarationLines),
    decimalComma: hints.decimalComma ?? (dialect.separator !== ',' && hasDecimalCommas(rows)),
    markEvidence: markEvidenceOf(rows, dialect.separator),
    tokenizer: tokenizerOf(hints),
  };
  const rowsNeeded = format.columns.length > 1 ? MIN_ROWS : MIN_SINGLE_COLUMN_ROWS;
  return {
    format,
    description: describe(format, firstLine),
    tentative: !complete && whole.length < SAMPLE_BYTES && rows.length < rowsNeeded,
    convincing: given !== undefined || isTable(best),
  };
}

function offsetAfterLines(bytes: Buffer, lines: number): number {
  let at = skipByteOrderMarks(bytes, 0);
  for (let line = 0; line < lines && at < bytes.length; line++) at = nextLine(bytes, lineEnd(bytes, at));
  return at;
}

/** The start of the input, cut after a whole line if there is one. */
function sampleOf(whole: Buffer, from: number, complete: boolean): Buffer {
  const enough = Math.max(from + SAMPLE_BYTES, MIN_SAMPLE_LINES * lineEnd(whole, from));
  if (complete && whole.length <= enough) return whole;
  return whole.subarray(0, lastLineStart(whole, enough) || enough);
}

/** Tells a table from plain text that happens to contain the separator. */
function isTable(trial: DialectTrial): boolean {
  const { rows, header, regularity } = trial;
  if (rows.length === 0) return false;
  const { cells } = rows[0];
  const isNamed = header !== 'no' && cells.every(isName);
  const hasCertainHeader = isNamed && header === 'certain';
  if (usualWidth(rows) === 1) {
    const isShort = (row: SampleRow): boolean => (row.cells[0] ?? '').split(' ').length <= MAX_VALUE_WORDS;
    return hasCertainHeader && share(rows, isShort) > NEARLY_ALL;
  }
  if (hasCertainHeader) return true;
  if (mayBeProse(trial)) {
    const startsLikeTable = cells.length > 2 ? isNamed || cells.some(isValue) : cells.every(isValue);
    return regularity > NEARLY_ALL && startsLikeTable;
  }
  if (isNamed) return share(rows, (row) => row.broken || row.cells.length > 1) > MAJORITY;
  return regularity > HEADERLESS_REGULARITY;
}

/** Whether the separator looks like punctuation: a space follows it, or three digits and a space as in `1,000 men`. */
function mayBeProse({ dialect, rows }: DialectTrial): boolean {
  if (!',;'.includes(dialect.separator)) return false;
  const afterSeparators = rows.flatMap((row) => row.cells.slice(1));
  return dialect.trim || share(afterSeparators, (cell) => /^(\d{3})? /.test(cell)) > MAJORITY;
}

/** Whether the header, or nearly every row, ends with a separator that is never followed by data. */
function hasTrailingSeparator([header, ...rows]: SampleRow[], named: number): boolean {
  if (!header || rows.some(({ cells }) => cells[named])) return false;
  return header.cells.length > named || share(rows, ({ cells }) => cells.length === named + 1) > NEARLY_ALL;
}

function checkHints({ separator, quote = '"', escape = '' }: FormatHints): void {
  const refuse = (reason: string): never => {
    throw new EtlError('ETL_USAGE', reason);
  };
  if (![quote, escape].every((mark) => /^[!-~]?$/.test(mark))) refuse('--quote and --escape take one ASCII character.');
  if (separator === '' || /[\r\n\0]/.test(separator ?? '')) refuse('--separator cannot be empty, or hold a line end.');
  if (quote && separator?.includes(quote)) refuse('--separator cannot hold the quote.');
}

function checkHeader(head: Buffer, { start, end, broken }: SampleRow, line: number): void {
  if (broken) {
    throw new EtlError('ETL_CORRUPT', `the header on line ${line} has a quote out of place.`, {
      hint: 'Check --quote and --skip-lines.',
    });
  }
  if (!isUtf8(head.subarray(start, end))) {
    const reason = `line ${line} holds bytes that are not valid in the encoding of the input.`;
    throw new EtlError('ETL_CORRUPT', reason, { hint: BAD_ENCODING.hint });
  }
}

function describe(format: CsvOptions, firstLine: number): string {
  const { separator, quote, escape, columns, header } = format;
  const traits = [
    columns.length === 1 ? 'one column' : `${describeSeparator(separator)} between fields`,
    quote !== '"' && (quote ? `${quote} as the quote` : 'no quoting'),
    escape !== quote && `${escape} as the escape`,
    format.trim && 'padding around fields',
    format.decimalComma && 'decimal commas',
  ].filter(Boolean);
  let start = header ? 'a header' : 'no header';
  if (firstLine > 1) start += `${header ? ' on' : ', from'} line ${firstLine}`;
  return `CSV with ${traits.join(', ')} and ${start}`;
}

function describeSeparator(separator: string): string {
  if (separator === '\t') return 'tabs';
  return /^[!-~]+$/.test(separator) ? separator : quoteValue(separator);
}
