/** Finds lines in bytes. A line ends with a line feed, a carriage return, or both. */
import { Ascii } from '../core/ascii.js';

export function isLineEnd(byte: number): boolean {
  return byte === Ascii.LineFeed || byte === Ascii.Return;
}

/** The first line end from `at` on, or the end of the bytes. */
export function lineEnd(bytes: Uint8Array, at: number): number {
  while (at < bytes.length && !isLineEnd(bytes[at])) at++;
  return at;
}

/** The start of the line after the one that ends at `end`. */
export function nextLine(bytes: Uint8Array, end: number): number {
  const isPair = bytes[end] === Ascii.Return && bytes[end + 1] === Ascii.LineFeed;
  return Math.min(end + (isPair ? 2 : 1), bytes.length);
}

/** The offset after the last line end before `end`, or 0. */
export function lastLineStart(bytes: Buffer, end = bytes.length): number {
  const before = bytes.subarray(0, end);
  return before.lastIndexOf(Ascii.LineFeed) + 1 || before.lastIndexOf(Ascii.Return) + 1;
}

/** Skips UTF-8 byte-order marks. Concatenated files can have several. */
export function skipByteOrderMarks(bytes: Uint8Array, at: number): number {
  while (bytes[at] === 0xef && bytes[at + 1] === 0xbb && bytes[at + 2] === 0xbf) at += 3;
  return at;
}

export function skipBlanks(bytes: Uint8Array, at: number): number {
  while (bytes[at] === Ascii.Space || bytes[at] === Ascii.Tab) at++;
  return at;
}
