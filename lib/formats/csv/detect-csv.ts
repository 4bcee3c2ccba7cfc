import { isUtf8 } from 'node:buffer';
import { EtlError, quoteValue } from '../../core/errors.js';
import { type Detected, type FormatHints, tokenizerOf } from '../hints.js';
import { lastLineStart, lineEnd, nextLine, skipByteOrderMarks } from '../lines.js';
import { BAD_ENCODING } from '../reader.js';
import type { CsvOptions } from './csv-reader.js';
import { findFirstRow, type HeaderLikelihood, headerLikelihood, isName, isValue } from './header.js';
import { headerNames } from './header-names.js';
import { type SampleRow, sampleRows, share, usualWidth } from './sample.js';
import type { CsvDialect } from './scanner.js';

/** In a tie the earlier wins, because it is the less likely to be part of a value. */
const SEPARATORS = ['\x01', '\x1f', '\t', ';', '|', ','];
const SAMPLE_BYTES = 256 * 1024;
const COMMA_NUMBER = /^[-+]?(\d+|\d{1,3}([. \u00a0\u202f]\d{3})+),\d+$/;

/** One way to read the sample. */
interface Reading {
  dialect: CsvDialect;
  /** From the header or the first row on. */
  rows: SampleRow[];
  verdict: HeaderLikelihood;
  /** The share of the rows that have the usual number of fields, if that is above one. */
  regularity: number;
  score: number;
}

export interface DetectedCsv extends Detected<CsvOptions> {
  /** The content alone shows a table, and not lines of text. */
  convincing: boolean;
}

export function detectCsv(whole: Buffer, complete: boolean, hints: FormatHints): DetectedCsv {
  checkHints(hints);
  const declared = /^\ufeff*"?sep=(.)"?[,;\t]*[\r\n]/i.exec(whole.toString('utf8', 0, 200))?.[1];
  let from = skipByteOrderMarks(whole, 0);
  for (let line = hints.skipLines ?? (declared ? 1 : 0); line > 0 && from < whole.length; line--) {
    from = nextLine(whole, lineEnd(whole, from));
  }
  const enough = Math.max(from + SAMPLE_BYTES, 4 * lineEnd(whole, from));
  const isAll = complete && whole.length <= enough;
  const head = isAll ? whole : whole.subarray(0, lastLineStart(whole, enough) || enough);

  const given = hints.separator ?? declared;
  const present = given ? [given] : SEPARATORS.filter((separator) => head.includes(separator, from));
  const readings = present.map((separator) => bestReading(head, from, separator, hints));
  let [best] = readings.sort((a, b) => b.score - a.score);
  if (!given) {
    // One column is read with a separator that its values do not hold.
    const top = best && head.toString('utf8', from, best.rows[0]?.start).trim();
    if (top && isName(top) && isColumnOfNumbers(best)) best = bestReading(head, from, ';', hints, true);
    else if (!best || best.regularity === 0 || (top && best.regularity < 0.5 && best.verdict === 'no')) {
      best = bestReading(head, from, ',', hints, true);
    }
  }

  const { dialect, rows, verdict } = best;
  const header = hints.header ?? verdict !== 'no';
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
    skipLines: hints.skipLines ?? Math.max(firstLine - 1, declared ? 1 : 0),
    decimalComma: hints.decimalComma ?? (dialect.separator !== ',' && hasDecimalCommas(rows)),
    tokenizer: tokenizerOf(hints),
  };
  // A header must be whole and have a row below it. A few lines without a separator may all be titles.
  const tentative = !complete && whole.length < SAMPLE_BYTES && rows.length < (format.columns.length > 1 ? 2 : 5);
  return {
    format,
    description: describe(format, firstLine),
    tentative,
    convincing: given !== undefined || isTable(best),
  };
}

/** Tries the other ways of quoting that the sample gives a reason for. */
function bestReading(head: Buffer, from: number, separator: string, hints: FormatHints, single = false): Reading {
  const read = (dialect: CsvDialect): Reading =>
    readSample(head, from, dialect, single || hints.skipLines !== undefined ? 0 : undefined);
  const { quote = '"', escape = quote, comment = '', nullValue = '', trim = false } = hints;
  let best = read({ separator, quote, escape: quote && (escape || quote), comment, nullValue, trim });
  const broken = ({ rows }: Reading): number => share(rows, (row) => row.broken);
  const attempt = (change: Partial<CsvDialect>, isBetter: (other: Reading) => boolean): void => {
    const other = read({ ...best.dialect, ...change });
    if (isBetter(other)) best = other;
  };
  const isNoWorse = (other: Reading): boolean => other.regularity >= best.regularity && broken(other) <= broken(best);
  const text = head.toString('utf8', best.rows[0]?.start, best.rows.at(-1)?.end);

  if (hints.trim === undefined && isPadded(best.rows)) attempt({ trim: true }, isNoWorse);
  const cells = best.rows.flatMap((row) => row.cells);
  const opening = cells.filter((cell) => cell.startsWith("'")).length;
  const closing = cells.filter((cell) => cell.endsWith("'")).length;
  const hasQuoted = text.split(separator).some((piece) => /^ *"/m.test(piece));
  if (hints.quote === undefined && opening > 0 && closing >= opening && !hasQuoted) {
    // One value in apostrophes is more likely a quotation.
    const isBetter = (other: Reading): boolean => opening > 1 || other.regularity > best.regularity;
    attempt({ quote: "'", escape: hints.escape || "'" }, (other) => isNoWorse(other) && isBetter(other));
  }
  if (hints.escape === undefined && broken(best) > 0 && !text.replace(/\\["'\\]/g, '').includes('\\')) {
    attempt({ escape: '\\' }, (other) => broken(other) < broken(best));
  }
  if (hints.quote === undefined && separator === '\t' && broken(best) > 0 && !/(^|\t)"[^\t]*"(\t|$)/m.test(text)) {
    attempt({ quote: '', escape: '' }, (other) => other.regularity > best.regularity);
  }
  return best;
}

function readSample(head: Buffer, from: number, dialect: CsvDialect, firstRow: number | undefined): Reading {
  const all = sampleRows(head, from, dialect);
  const first = firstRow ?? findFirstRow(all);
  const rows = all.slice(first);
  const width = usualWidth(rows);
  const verdict = rows.length === 0 ? 'no' : headerLikelihood(rows, 0);
  const regularity = width === 1 ? 0 : share(all, ({ cells, broken }) => !broken && cells.length === width);
  const values = share(
    rows.slice(0, 20).flatMap((row) => row.cells),
    isValue,
  );
  const isNamed = verdict !== 'no' && rows[0].cells.length > 1 && rows[0].cells.every(isName);
  const bonus = (isNamed ? (verdict === 'certain' ? 0.5 : 0.2) : 0) + (first === 0 ? 0.1 : 0) + 0.2 * values;
  return { dialect, rows, verdict, regularity, score: width === 1 ? 0 : regularity + bonus };
}

/** Whether a space follows every separator, or the cells are padded to line up. */
function isPadded(rows: SampleRow[]): boolean {
  const later = rows.flatMap(({ cells }) => cells.slice(1)).filter((cell) => cell !== '');
  const top = rows[0]?.cells.slice(1) ?? [];
  return top.every((cell) => /^( |$)/.test(cell)) && share(later, (cell) => cell.startsWith(' ')) > 0.8;
}

/** The commas may be decimal ones. */
function isColumnOfNumbers({ rows, dialect }: Reading): boolean {
  return dialect.separator === ',' && rows.every(({ cells }) => /^-?[\d.]+(,\d+)?$/.test(cells.join()));
}

function isTable({ dialect, rows, verdict, regularity }: Reading): boolean {
  if (rows.length === 0) return false;
  const { cells } = rows[0];
  const isNamed = verdict !== 'no' && cells.every(isName);
  if (usualWidth(rows) === 1) {
    const isShort = share(rows, (row) => (row.cells[0] ?? '').split(' ').length <= 3) > 0.9;
    return isNamed && verdict === 'certain' && isShort;
  }
  if (isNamed && verdict === 'certain') return true;
  const later = rows.flatMap((row) => row.cells.slice(1));
  const isProse =
    ',;'.includes(dialect.separator) && (dialect.trim || share(later, (cell) => /^(\d{3})? /.test(cell)) > 0.5);
  if (isProse) return regularity > 0.9 && (cells.length > 2 ? isNamed || cells.some(isValue) : cells.every(isValue));
  return isNamed ? share(rows, (row) => row.broken || row.cells.length > 1) > 0.5 : regularity > 0.6;
}

/** Whether the header, or nearly every row, ends with a separator that no data ever follows. */
function hasTrailingSeparator([header, ...rows]: SampleRow[], named: number): boolean {
  if (!header || rows.some(({ cells }) => cells[named])) return false;
  return header.cells.length > named || share(rows, ({ cells }) => cells.length === named + 1) > 0.9;
}

/** `1,234` alone proves nothing, and a number with a decimal point or a list such as `1,2,3` speaks against. */
function hasDecimalCommas(rows: SampleRow[]): boolean {
  const cells = rows.flatMap((row) => row.cells.map((cell) => cell.trim()));
  const isGrouped = (cell: string): boolean => /^[-+]?[1-9]\d{0,2}[.,]\d{3}$/.test(cell);
  const speaksFor = (cell: string): boolean => COMMA_NUMBER.test(cell) && !isGrouped(cell);
  const speaksAgainst = (cell: string): boolean => /^[-+]?([\d,]+\.\d+|\d+(,\d+){2,})$/.test(cell) && !isGrouped(cell);
  return cells.some(speaksFor) && !cells.some(speaksAgainst);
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
  const shown = separator === '\t' ? 'tabs' : /^[!-~]+$/.test(separator) ? separator : quoteValue(separator);
  const traits = [
    columns.length === 1 ? 'one column' : `${shown} between fields`,
    quote !== '"' && (quote ? `${quote} as the quote` : 'no quoting'),
    escape !== quote && `${escape} as the escape`,
    format.trim && 'padding around fields',
    format.decimalComma && 'decimal commas',
  ].filter(Boolean);
  const start = `${header ? 'a header' : 'no header'}${firstLine > 1 ? `${header ? ' on' : ', from'} line ${firstLine}` : ''}`;
  return `CSV with ${traits.join(', ')} and ${start}`;
}
