import { isLineEnd, lastLineStart } from '../lines.js';
import type { BoundaryGuess } from '../reader.js';
import type { CsvDialect } from './scanner.js';

/** How many runs of quotes to examine, from the end, before assuming that a line end is outside quotes. */
const MAX_QUOTE_RUNS = 2000;

/**
 * Searches backwards for a line end outside quotes. An odd run of quotes closes a field if text precedes the run, and
 * opens a field if text follows it. A run with text on neither side does the opposite of the run before it.
 */
export function csvBoundaryGuess({ separator, quote, escape, trim }: CsvDialect): BoundaryGuess {
  if (!quote) return (bytes) => lastLineStart(bytes);
  const mark = quote.charCodeAt(0);
  const escapeMark = escape === quote ? -1 : escape.charCodeAt(0);
  const edges = new Set(Buffer.from(trim ? `${separator} ` : separator));
  const isText = (byte: number | undefined): boolean => byte !== undefined && !isLineEnd(byte) && !edges.has(byte);

  return (bytes) => {
    let cut = lastLineStart(bytes);
    let flipped = false;
    let end = cut;
    for (let runs = 0; end > 0 && runs < MAX_QUOTE_RUNS; runs++) {
      const after = bytes.lastIndexOf(mark, end - 1) + 1;
      if (after === 0) break;
      end = after;
      while (bytes[end - 1] === mark) end--;
      if ((after - end + Number(bytes[end - 1] === escapeMark)) % 2 === 0) continue;
      const closes = isText(bytes[end - 1]);
      if (!closes && !isText(bytes[after])) {
        flipped = !flipped;
        continue;
      }
      if (closes !== flipped) break;
      // The cut is inside a quoted field, so try the start of the line that has this quote.
      cut = lastLineStart(bytes, end);
      end = cut;
      flipped = false;
    }
    return cut;
  };
}
