import { Ascii } from '../../core/ascii.js';
import { withoutPrefix } from '../../core/names.js';
import type { BoundaryGuess } from '../reader.js';
import { endsName } from './markup.js';

/** How many tags to look at, from the end, before giving up. */
const PATIENCE = 50_000;

/** Looks backwards for a record's end tag, or for a record that is an empty element. */
export function xmlBoundaryGuess(records: string[]): BoundaryGuess {
  const names = new Set(records.map((selector) => withoutPrefix(selector.slice(selector.lastIndexOf('/') + 1))));
  return (bytes) => {
    for (let end = bytes.length, tags = 0; end > 0 && tags < PATIENCE; tags++) {
      const start = bytes.lastIndexOf(Ascii.Less, end - 1);
      if (start < 0) break;
      const closing = bytes[start + 1] === Ascii.Slash;
      const nameStart = start + (closing ? 2 : 1);
      let nameEnd = nameStart;
      while (nameEnd < end && !endsName(bytes[nameEnd])) nameEnd++;
      if (names.has(withoutPrefix(bytes.toString('utf8', nameStart, nameEnd)))) {
        const close = bytes.lastIndexOf(Ascii.Greater, end - 1);
        if (close > start && (closing || bytes[close - 1] === Ascii.Slash)) return close + 1;
      }
      end = start;
    }
    return 0;
  };
}
