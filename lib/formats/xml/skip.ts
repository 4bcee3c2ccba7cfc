/** Skips a record that is too large to hold in memory. The record may span many chunks, so the state is plain data. */
import { Ascii, standsAt } from '../../core/ascii.js';
import { endsName, Markup, type MarkupLexer } from './markup.js';

/** A stored format, as part of Envelope: do not rename the properties. */
export interface Skip {
  /** The name of the record. */
  readonly name: string;
  /** The string that ends the start tag, quoted value or section that the reader is in. Empty between tags. */
  readonly until: string;
  /** How many open elements inside the record have the same name as the record's parent. */
  readonly depth: number;
}

/**
 * Identifies the tags that show that a record's end tag is missing: the start of the next record, and the end of the
 * parent.
 */
export interface Neighbours {
  readonly parent: string | undefined;
  isRecord(name: string): boolean;
}

/** How far the skipping got. If `skip` is absent, the record ends at `end`. */
export interface Skipped {
  end: number;
  skip?: Skip;
}

const IN_START_TAG = '>';
const SECTIONS = Object.entries({ '<![CDATA[': ']]>', '<!--': '-->', '<?': '?>' });
const LONGEST_OPENING = 9;

export function startSkip(name: string): Skip {
  return { name, until: IN_START_TAG, depth: 0 };
}

/** Continues skipping at `from`. Pauses before any markup that is incomplete at the end of the lexer's bytes. */
export function skipRecord(lexer: MarkupLexer, from: number, skip: Skip, neighbours: Neighbours): Skipped {
  const { bytes } = lexer;
  let { until, depth } = skip;
  const pause = (end: number): Skipped => ({ end, skip: { name: skip.name, until, depth } });

  for (let at = from; at < bytes.length;) {
    if (until === IN_START_TAG) {
      const byte = bytes[at];
      if (byte === Ascii.Slash && at + 1 === bytes.length) return pause(at);
      if (byte === Ascii.Slash && bytes[at + 1] === Ascii.Greater) return { end: at + 2 };
      if (byte === Ascii.Quote || byte === Ascii.Apostrophe) until = String.fromCharCode(byte);
      if (byte === Ascii.Greater || byte === Ascii.Less) until = '';
      if (byte !== Ascii.Less) at++;
    } else if (until.length === 1) {
      // An attribute value cannot contain `<`, so a `<` shows that the closing quote is missing.
      const quote = until.charCodeAt(0);
      while (at < bytes.length && bytes[at] !== quote && bytes[at] !== Ascii.Less) at++;
      if (at < bytes.length) until = IN_START_TAG;
      if (bytes[at] === quote) at++;
    } else if (until !== '') {
      const found = bytes.indexOf(until, at, 'latin1');
      if (found < 0) return pause(Math.max(at, bytes.length - until.length + 1));
      at = found + until.length;
      until = '';
    } else {
      const start = lexer.find(at);
      if (start < 0) break;
      if (start + LONGEST_OPENING > bytes.length && !bytes.includes(Ascii.Greater, start)) return pause(start);
      const section = SECTIONS.find(([opening]) => standsAt(bytes, start, opening));
      if (section) {
        const [opening, terminator] = section;
        at = start + opening.length;
        until = terminator;
        continue;
      }

      const closing = bytes[start + 1] === Ascii.Slash;
      const nameStart = start + (closing ? 2 : 1);
      at = nameStart;
      while (at < bytes.length && !endsName(bytes[at])) at++;
      if (at === bytes.length) return pause(start);
      const name = bytes.toString('utf8', nameStart, at);
      if (!closing && (name === skip.name || neighbours.isRecord(name))) return { end: start };
      if (name !== skip.name && name !== neighbours.parent) continue;

      const kind = lexer.read(start);
      if (kind === Markup.Partial) return pause(start);
      if (name === skip.name) return { end: lexer.end };
      if (kind === Markup.Open) depth++;
      else if (closing && depth-- === 0) return { end: start };
    }
  }
  return pause(bytes.length);
}
