/**
 * Rows travel in the text format that both COPY and LOAD DATA read: UTF-8 cells between tabs, a line feed after
 * each row, `\N` for NULL, and a backslash escape for tab, line feed, carriage return and backslash.
 */
import { Ascii } from './ascii.js';
import { ByteWriter } from './byte-writer.js';

export type Cell = string | null;

const ESCAPED: Record<string, string> = { '\\': '\\\\', '\t': '\\t', '\n': '\\n', '\r': '\\r' };
const UNESCAPED: Record<string, string> = { '\\': '\\', t: '\t', n: '\n', r: '\r' };

/** For each byte, the letter that follows the backslash in its escape, or 0. */
export const ESCAPE_LETTER = new Uint8Array(256);
for (const [letter, plain] of Object.entries(UNESCAPED)) ESCAPE_LETTER[plain.charCodeAt(0)] = letter.charCodeAt(0);

export function encodeCell(value: Cell): string {
  return value === null ? '\\N' : value.replace(/[\\\t\n\r]/g, (plain) => ESCAPED[plain]);
}

export function decodeCell(text: string): Cell {
  if (!text.includes('\\')) return text;
  return text === '\\N' ? null : text.replace(/\\(.)/g, (_, letter: string) => UNESCAPED[letter]);
}

/** Overwrites `out`. The result is valid until `out` is used again. */
export function encodeRows(rows: (Cell | number)[][], out = new ByteWriter()): Buffer {
  out.length = 0;
  for (const row of rows) {
    out.text(row.map((cell) => (typeof cell === 'number' ? cell : encodeCell(cell))).join('\t'));
    out.byte(Ascii.LineFeed);
  }
  return out.view();
}

export function decodeRows(rows: Buffer): Cell[][] {
  const lines = rows.toString().split('\n').slice(0, -1);
  return lines.map((line) => line.split('\t').map(decodeCell));
}

/**
 * Sets the high bit of each byte of the word that is below 14 or is a backslash. The lowest bit that is set is exact;
 * higher ones may be false positives.
 */
export function mayNeedEscape(word: number): number {
  return ((word - 0x0e0e0e0e) | ((word ^ 0x5c5c5c5c) - 0x01010101)) & ~word & 0x80808080;
}

/** Copies a range of `source` to `out` as the text of a cell, four bytes at a time. */
export function writeEscaped(out: ByteWriter, source: ByteWriter, start: number, end: number): void {
  out.reserve(2 * (end - start));
  const from = source.words;
  const to = out.words;
  let at = out.length;
  while (start < end) {
    const word = from.getInt32(start, true);
    const special = mayNeedEscape(word);
    to.setInt32(at, word, true);
    const plain = special === 0 ? 4 : (31 - Math.clz32(special & -special)) >> 3;
    at += plain;
    start += plain;
    if (special === 0 || start >= end) continue;
    const letter = ESCAPE_LETTER[from.getUint8(start++)];
    if (letter !== 0) to.setUint16(at++, Ascii.Backslash | (letter << 8), true);
    at++;
  }
  at -= start - end;
  out.length = at;
}

/** The offset of the tab or line feed that ends the cell at `start`. */
export function cellEnd(bytes: Uint8Array, start: number): number {
  while (bytes[start] !== Ascii.Tab && bytes[start] !== Ascii.LineFeed) start++;
  return start;
}

/** The offset of cell number `index` in the row at `rowStart`. */
export function cellStart(bytes: Uint8Array, rowStart: number, index: number): number {
  for (; index > 0; index--) rowStart = cellEnd(bytes, rowStart) + 1;
  return rowStart;
}

export function isNullCell(bytes: Uint8Array, start: number): boolean {
  return bytes[start] === Ascii.Backslash && bytes[start + 1] === Ascii.UpperN;
}
