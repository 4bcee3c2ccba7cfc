import { isUtf8 } from 'node:buffer';
import { formatCount, type Problem } from '../../core/errors.js';
import type { Limits } from '../../core/limits.js';
import { Field, Flag, type RecordTree } from '../../core/record-tree.js';
import { BaseReader, type ReferenceParser } from '../base-reader.js';
import { isLineEnd, lineEnd, nextLine, skipBlanks, skipByteOrderMarks } from '../lines.js';
import type { EnvelopeOptions } from '../parts.js';
import { ReadStep, truncated } from '../reader.js';
import type { MarkEvidence } from './decimal-mark.js';
import { type CsvDialect, CsvScan, CsvScanner, hasBytesAt } from './scanner.js';

/** A stored format, as part of FormatOptions: do not rename the properties. */
export interface CsvOptions extends CsvDialect {
  name: 'csv';
  records: string[];
  /** The distinct names of the fields. */
  columns: string[];
  /** A row may end with a separator that is not followed by a field. */
  trailingSeparator: boolean;
  header: boolean;
  /** The header as it is written, to recognise it again in concatenated files. */
  headerLine: string;
  /** The number of lines above the header, or above the first row. */
  skipLines: number;
  /** Numbers are written as `1.234,5`. The reader does not convert them. */
  decimalComma: boolean;
  markEvidence?: MarkEvidence;
  tokenizer: 'scanner' | 'sax';
  envelope?: EnvelopeOptions;
}

/**
 * The reader's context, which is stored in checkpoints: do not rename the values. It is '' at the start of the input,
 * and `oversized` while the rest of a line that was too long is skipped.
 */
type CsvState = '' | 'header' | 'rows' | 'oversized';

const QUOTE_HINT = 'Double each quote inside a quoted field, or check --quote and --escape.';
const UNCLOSED_QUOTE: Problem = { code: 'ETL_MALFORMED', reason: 'a quote is not closed.', hint: QUOTE_HINT };
const STRAY_QUOTE: Problem = { code: 'ETL_MALFORMED', reason: 'text follows a closing quote.', hint: QUOTE_HINT };
const OTHER_HEADER: Problem = {
  code: 'ETL_CORRUPT',
  reason: 'the header cannot be read as the one that the columns were named after.',
  hint: 'Check --skip-lines, --separator and --quote.',
};

/** Skips the title lines and the header, and reads each row as a record. */
export class CsvReader extends BaseReader {
  protected state: CsvState = '';
  private readonly scanner: CsvScanner;
  private readonly comment: Buffer;
  private readonly header: Buffer;

  constructor(
    tree: RecordTree,
    protected readonly options: CsvOptions,
    limits: Limits,
    reference?: ReferenceParser,
  ) {
    super(tree, limits, reference);
    const names = Int32Array.from(options.columns, (column) => tree.names.idOf(column));
    this.scanner = new CsvScanner(tree, options, names);
    this.comment = Buffer.from(options.comment);
    this.header = Buffer.from(options.headerLine);
  }

  context(): string {
    return this.state;
  }

  protected restore(context: string): void {
    // The load may have been started by a CsvPartReader.
    this.state = context.startsWith('{') ? (JSON.parse(context) as { state: CsvState }).state : (context as CsvState);
  }

  next(): ReadStep {
    const { chunk, scanner, comment } = this;
    if (this.state !== 'rows' && !this.skipPreamble()) return ReadStep.Done;
    for (;;) {
      let start = this.position;
      while (start < chunk.length && isLineEnd(chunk[start])) start++;
      this.position = this.start = start;
      if (start === chunk.length) return ReadStep.Done;

      const isComment = comment.length > 0 && hasBytesAt(chunk, start, comment);
      const row = isComment ? CsvScan.Whole : this.scan(start, chunk.length);
      const end = isComment || row !== CsvScan.Whole ? lineEnd(chunk, isComment ? start : scanner.stop) : scanner.stop;
      if (this.exceeds(end)) return this.rejectTooLarge(start);
      if (this.awaitsMore(end)) return ReadStep.Done;

      // A line that is not a data row is skipped. A row of one blank field is skipped without being counted.
      if (isComment) this.countSkipped('comment lines');
      else if (scanner.empty) this.countSkipped('empty rows');
      else if (scanner.width === 1 && row === CsvScan.Whole && skipBlanks(chunk, start) === end) this.position = end;
      else if (this.state === 'header') {
        if (!this.isHeader(end)) return this.fail(OTHER_HEADER);
        this.state = 'rows';
      } else if (scanner.width > 1 && this.isHeader(end)) this.countSkipped('repeated headers');
      else if (row !== CsvScan.Whole) return this.rejectQuote(row);
      else return this.hasExpectedWidth(end) ? this.accept(end) : this.rejectWidth(end);
      this.position = end;
    }
  }

  /** Unlike the other readers, keeps the fields of the malformed row that can be read. */
  override blankRecord(): number {
    if (this.state === 'oversized') return super.blankRecord();
    const { tree } = this;
    this.scan(this.start, this.end);
    for (const field of tree.children(this.root)) {
      const { nodes } = tree;
      if (isUtf8(tree.text.bytes.subarray(nodes[field + Field.TextStart], nodes[field + Field.TextEnd]))) continue;
      nodes[field + Field.Flags] = Flag.Null;
      nodes[field + Field.TextEnd] = nodes[field + Field.TextStart];
    }
    return this.root;
  }

  private scan(start: number, limit: number): CsvScan {
    this.resetTree();
    return this.scanner.scan(start, limit);
  }

  /** Skips title lines, or the rest of an oversized line. Returns false if the chunk ends first. */
  protected skipPreamble(): boolean {
    const { chunk, options } = this;
    if (this.state === 'oversized') {
      this.position = lineEnd(chunk, this.position);
      if (this.awaitsMore(this.position)) return false;
      this.state = 'rows';
    } else if (this.state === '') {
      let at = skipByteOrderMarks(chunk, 0);
      let titles = 0;
      for (let line = 0; line < options.skipLines && at < chunk.length; line++) {
        const end = lineEnd(chunk, at);
        if (skipBlanks(chunk, at) < end) titles++;
        at = nextLine(chunk, end);
      }
      // The chunk may end inside a byte-order mark, or between the CR and LF of a line end.
      if (this.awaitsMore(lineEnd(chunk, at))) return false;
      if (titles > 0) this.unmapped.set('title lines', titles);
      this.position = at;
      this.state = options.header ? 'header' : 'rows';
    }
    return true;
  }

  private hasExpectedWidth(end: number): boolean {
    const { columns, trailingSeparator } = this.options;
    const extra = this.scanner.width - columns.length;
    return extra === 0 || (extra === 1 && trailingSeparator && this.scanner.lastField === end);
  }

  private isHeader(end: number): boolean {
    const { chunk, header } = this;
    const start = chunk[this.start] === header[0] ? this.start : skipByteOrderMarks(chunk, this.start);
    return end - start === header.length && hasBytesAt(chunk, start, header);
  }

  /** Rejects a row with a bad quote, up to the end of the line on which the bad field began. */
  private rejectQuote(row: CsvScan): ReadStep {
    const end = lineEnd(this.chunk, this.scanner.lastField);
    if (row === CsvScan.Unclosed && end === this.chunk.length) return this.fail(truncated('inside a quoted field'));
    return this.reject(end, this.scanner.stop < end ? STRAY_QUOTE : UNCLOSED_QUOTE);
  }

  private rejectWidth(end: number): ReadStep {
    const { chunk, scanner } = this;
    const { width } = scanner;
    const expected = this.options.columns.length;
    // If the second line is a valid row, the first line has an unclosed quote that a later quote happened to close.
    const firstEnd = lineEnd(chunk, this.start);
    const second = nextLine(chunk, firstEnd);
    const secondEnd = lineEnd(chunk, second);
    if (secondEnd < end && this.scan(second, secondEnd) === CsvScan.Whole && scanner.width === expected) {
      return this.reject(firstEnd, UNCLOSED_QUOTE);
    }
    return this.reject(end, {
      code: 'ETL_MALFORMED',
      reason: `the row has ${formatCount(width)} ${width === 1 ? 'field' : 'fields'}, not ${formatCount(expected)}.`,
      hint: 'Quote a field that holds the separator, or keep such rows with --on-error permissive.',
    });
  }

  /** Rejects only the first line of a row that is too large, because the cause may be just an unclosed quote. */
  private rejectTooLarge(start: number): ReadStep {
    if (this.state === 'header') return this.fail({ ...OTHER_HEADER, hint: 'Raise --max-record-size.' });
    const end = lineEnd(this.chunk, start);
    if (this.exceeds(end)) {
      this.state = 'oversized';
      return this.rejectOversized();
    }
    return this.reject(end, {
      code: 'ETL_LIMIT',
      reason: `a quote keeps the row open for more than ${formatCount(this.limits.recordBytes)} bytes.`,
      hint: 'Close the quote, or raise --max-record-size.',
    });
  }
}
