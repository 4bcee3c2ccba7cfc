import { Ascii } from '../../core/ascii.js';
import { recordTag, withoutPrefix } from '../../core/names.js';
import type { BoundaryGuess } from '../reader.js';
import { endsName } from './markup.js';

/** How many tags to look at, from the end, before giving up. */
const MAX_TAGS = 50_000;
/** The limit is lower with a wildcard selector, because the chunk may have no record with a known name. */
const MAX_WILDCARD_TAGS = 3000;

/**
 * Looks backwards for a record's end tag, or for a record that is an empty element. If a record may have any name,
 * the next best guess is the end of the least deeply nested element.
 */
export function xmlBoundaryGuess(records: string[]): BoundaryGuess {
  const names = new Set(records.map((selector) => withoutPrefix(recordTag(selector))));
  const anyName = names.has('*');
  const maxTags = anyName ? MAX_WILDCARD_TAGS : MAX_TAGS;
  return (bytes) => {
    const shallowest = { depth: Infinity, end: 0 };
    let end = bytes.length;
    let depth = 0;
    for (let tags = 0; end > 0 && tags < maxTags; tags++) {
      const start = bytes.lastIndexOf(Ascii.Less, end - 1);
      if (start < 0) break;
      const close = bytes.lastIndexOf(Ascii.Greater, end - 1);
      end = start;
      if (close < start || bytes[start + 1] === Ascii.Bang || bytes[start + 1] === Ascii.Question) continue;

      const closing = bytes[start + 1] === Ascii.Slash;
      if (closing || bytes[close - 1] === Ascii.Slash) {
        if (names.has(nameAt(bytes, start + (closing ? 2 : 1)))) return close + 1;
        if (depth < shallowest.depth) Object.assign(shallowest, { depth, end: close + 1 });
        if (closing) depth++;
      } else depth--;
    }
    return anyName ? shallowest.end : 0;
  };
}

function nameAt(bytes: Buffer, start: number): string {
  let end = start;
  while (end < bytes.length && !endsName(bytes[end])) end++;
  return withoutPrefix(bytes.toString('utf8', start, end));
}
