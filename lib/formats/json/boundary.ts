import { Ascii } from '../../core/ascii.js';
import { lastLineStart } from '../lines.js';
import type { BoundaryGuess } from '../reader.js';
import { isCloser, isOpener } from './extent.js';
import type { JsonOptions } from './options.js';

/** How much of the end of a chunk is examined. The guess is right only if this covers a whole record. */
const WINDOW_BYTES = 64 * 1024;

export function jsonBoundaryGuess({ layout }: JsonOptions): BoundaryGuess {
  return layout === 'lines' ? (bytes) => lastLineStart(bytes) : lastShallowEnd;
}

/** Follows the brackets near the end of the bytes, and takes the values at the smallest depth for the records. */
function lastShallowEnd(bytes: Buffer): number {
  const from = Math.max(0, bytes.length - WINDOW_BYTES);
  // Start outside any string: a quote between `{`, `[` or `,` and a letter is taken to open a string.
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
