import { Ascii } from '../../core/ascii.js';
import { Field, Flag, Node, type RecordTree } from '../../core/record-tree.js';
import { isLineEnd } from '../lines.js';

/**
 * How fields are written. An empty string turns a feature off. A stored format, as part of FormatOptions: do not rename
 * the properties.
 */
export interface CsvDialect {
  separator: string;
  quote: string;
  /** Equal to `quote` if a quote is escaped by doubling. */
  escape: string;
  comment: string;
  nullValue: string;
  trim: boolean;
  /**
   * Reads as Spark does: a row of only separators counts as a row, `\"` is tried as an escape if doubling does not
   * parse, and a field with text after its closing quote is taken literally.
   */
  lenient?: boolean;
}

export const enum CsvScan {
  Whole,
  /** A quote is open at the end of the bytes. */
  Unclosed,
  /** Something other than a separator or a line end follows a closing quote. */
  StrayQuote,
}

/** Stands for no byte, no name or no offset. */
const NONE = -1;

/** Splits one row of the tree's text into fields, without allocating. */
export class CsvScanner {
  /** Where the scan stopped. For a whole row, this is the row's line end or the end of the bytes. */
  stop = 0;
  /** How many fields the row has. The tree holds only the fields that have a column name. */
  width = 0;

  /** Where the last field began. */
  lastField = 0;
  /** The row has nothing but separators. */
  empty = false;

  private readonly separator: Buffer;
  private readonly nullValue: Buffer;
  private readonly quote: number;
  private readonly escape: number;
  private readonly trim: boolean;
  private readonly lenient: boolean;
  private readonly rootName: number;
  /** The bytes that may end an unquoted field. */
  private readonly stops = new Uint8Array(256);

  constructor(
    private readonly tree: RecordTree,
    dialect: CsvDialect,
    private readonly names: Int32Array,
  ) {
    this.separator = Buffer.from(dialect.separator);
    this.nullValue = Buffer.from(dialect.nullValue);
    this.quote = dialect.quote ? dialect.quote.charCodeAt(0) : NONE;
    this.escape = dialect.escape ? dialect.escape.charCodeAt(0) : this.quote;
    this.trim = dialect.trim;
    this.lenient = dialect.lenient ?? false;
    this.rootName = tree.names.idOf('');
    for (const byte of [0, Ascii.LineFeed, Ascii.Return, this.separator[0]]) this.stops[byte] = 1;
  }

  /** `limit` is the end of the chunk or of a line. */
  scan(start: number, limit: number): CsvScan {
    const { tree, names, stops, quote, trim, separator } = this;
    const { bytes } = tree.text;
    const first = separator[0];
    const step = separator.length;
    const nullLength = this.nullValue.length;
    const root = tree.add(this.rootName, Node.Document, Flag.Branch, 0, 0);
    let outcome = CsvScan.Whole;
    let width = 0;
    let at = start;
    for (; ; at += step) {
      if (trim) at = this.skipPadding(at);
      const from = (this.lastField = at);
      const escape = bytes[at] !== quote ? NONE : this.lenient ? this.escapeOf(at, limit) : this.escape;
      if (escape !== NONE) {
        const top = tree.top;
        at = this.scanQuoted(at, limit, escape, width < names.length ? names[width] : NONE);
        if (at === NONE) {
          at = limit;
          outcome = CsvScan.Unclosed;
          break;
        }
        if (trim) at = this.skipPadding(at);
        if (at < limit && !isLineEnd(bytes[at]) && !hasBytesAt(bytes, at, separator)) {
          tree.top = top;
          outcome = CsvScan.StrayQuote;
          break;
        }
      } else {
        for (; ; at++) {
          while (stops[bytes[at]] === 0) at++;
          const byte = bytes[at];
          if (byte === first ? step === 1 || hasBytesAt(bytes, at, separator) : byte !== 0 || at >= limit) break;
        }
        let to = at;
        if (trim) while (to > from && bytes[to - 1] === Ascii.Space) to--;
        if (to - from === nullLength && hasBytesAt(bytes, from, this.nullValue)) to = from;
        if (width < names.length) tree.add(names[width], root, to === from ? Flag.Null : 0, from, to);
      }
      width++;
      if (bytes[at] !== first) break;
    }
    tree.close(root);
    this.stop = at;
    this.width = width;
    this.empty = !this.lenient && outcome === CsvScan.Whole && at - start === (width - 1) * step;
    return outcome;
  }

  private skipPadding(at: number): number {
    const { bytes } = this.tree.text;
    while (bytes[at] === Ascii.Space && !hasBytesAt(bytes, at, this.separator)) at++;
    return at;
  }

  /**
   * For lenient reading: the escape character with which the field at `open` ends properly on its line, or NONE if the
   * field is to be taken literally.
   */
  private escapeOf(open: number, limit: number): number {
    const { quote, separator } = this;
    const { bytes } = this.tree.text;
    let isStray = false;
    for (const escape of [this.escape, this.escape === quote ? Ascii.Backslash : quote]) {
      let at = open + 1;
      for (; at < limit && !isLineEnd(bytes[at]); at++) {
        if (bytes[at] === escape && (escape !== quote || bytes[at + 1] === quote)) at++;
        else if (bytes[at] === quote) break;
      }
      if (at >= limit || bytes[at] !== quote) continue;
      const after = this.trim ? this.skipPadding(at + 1) : at + 1;
      if (after >= limit || isLineEnd(bytes[after]) || hasBytesAt(bytes, after, separator)) return escape;
      isStray ||= escape === this.escape;
    }
    return isStray ? NONE : this.escape;
  }

  /**
   * Adds the field whose opening quote is at `open`. Returns the offset after the closing quote, or NONE if there is
   * none.
   */
  private scanQuoted(open: number, limit: number, escape: number, name: number): number {
    const { tree, quote } = this;
    const { text } = tree;
    const { bytes } = text;
    const decoded = text.length;
    let from = open + 1;
    let at = from;

    for (; ; at += 2) {
      while (at < limit && bytes[at] !== quote && bytes[at] !== escape) at++;
      if (at >= limit) return NONE;
      if (bytes[at] === quote && (escape !== quote || bytes[at + 1] !== quote)) break;
      text.copy(bytes, from, at);
      from = at + 1;
    }
    if (name === NONE) return at + 1;
    if (from === open + 1) {
      tree.add(name, Field.Size, 0, from, at);
    } else {
      text.copy(bytes, from, at);
      tree.add(name, Field.Size, 0, decoded, text.length);
    }
    return at + 1;
  }
}

/** Whether `bytes` contains `part` at offset `at`. For a `part` that is a string, use `standsAt`. */
export function hasBytesAt(bytes: Uint8Array, at: number, part: Uint8Array): boolean {
  for (let index = 0; index < part.length; index++) if (bytes[at + index] !== part[index]) return false;
  return true;
}
