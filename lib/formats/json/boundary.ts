import { Ascii } from '../../core/ascii.js';
import { lastLineStart } from '../lines.js';
import type { BoundaryGuess } from '../reader.js';
import { isCloser, isOpener } from './extent.js';
import type { JsonOptions } from './json-reader.js';

/** It must span a whole record for the guess to be right. */
const WINDOW_BYTES = 64 * 1024;

export function jsonBoundaryGuess({ layout }: JsonOptions): BoundaryGuess {
  return layout === 'lines' ? (bytes) => lastLineStart(bytes) : lastShallowEnd;
}

/** Follows the brackets near the end of the bytes. The records are the values at the least depth that is seen. */
function lastShallowEnd(bytes: Buffer): number {
  const from = Math.max(0, bytes.length - WINDOW_BYTES);
  // A quote between one of these marks and a letter can only open a string.
  const anchor = bytes.toString('latin1', from).search(/[{[,]\s*"[\w@$\x80-\xff]/);
  let depth = 0;
  let minDepth = Infinity;
  let cut = 0;
  for (let at = from + Math.max(anchor, 0); at < bytes.length; at++) {
    const byte = bytes[at];
    if (byte === Ascii.Quote) {
      for (at++; at < bytes.length && bytes[at] !== Ascii.Quote; at++) if (bytes[at] === Ascii.Backslash) at++;
    } else if (isOpener(byte)) depth++;
    else if (isCloser(byte) || byte === Ascii.Comma) {
      if (byte !== Ascii.Comma) depth--;
      if (depth > minDepth) continue;
      minDepth = depth;
      cut = at + 1;
    }
  }
  return cut;
}
