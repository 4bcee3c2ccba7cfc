import { Ascii } from '../../core/ascii.js';
import type { ByteWriter } from '../../core/byte-writer.js';

/** The bytes that end a plain run in a string: the quote, the backslash and the control characters. */
const STOPS = new Uint8Array(256).fill(1, 0, Ascii.Space);
STOPS[Ascii.Quote] = STOPS[Ascii.Backslash] = 1;

/** What the character after a backslash stands for, or 0. */
const ESCAPES = new Uint8Array(256);
for (const letter of '"\\/bfnrt') ESCAPES[letter.charCodeAt(0)] = (JSON.parse(`"\\${letter}"`) as string).charCodeAt(0);

const HEX_DIGITS = Int8Array.from({ length: 256 }, (_, byte) =>
  '0123456789abcdef'.indexOf(String.fromCharCode(byte).toLowerCase()),
);
const LOWER_U = 0x75;

/** The end of the plain run at `at`. Tests four bytes at a time, and relies on the NULs after the chunk. */
export function plainEnd(bytes: Uint8Array, words: DataView, at: number): number {
  for (; ; at += 4) {
    const word = words.getInt32(at, true);
    // Flipping one bit puts the quote just above the control characters, so that one subtraction finds all of these.
    const low = (word ^ 0x02020202) - 0x21212121;
    const backslash = (word ^ 0x5c5c5c5c) - 0x01010101;
    if (((low | backslash) & ~word & 0x80808080) !== 0) break;
  }
  while (STOPS[bytes[at]] === 0) at++;
  return at;
}

/** Decodes strings that contain escapes, and appends the result to the tree's text. */
export class StringDecoder {
  /** An escape stood for half of a surrogate pair, which UTF-8 cannot hold. The caller resets this flag. */
  loneSurrogate = false;

  constructor(private readonly text: ByteWriter) {}

  /** Returns the offset of the closing quote, or of the first invalid byte, which is never a quote. */
  decode(at: number): number {
    const { text } = this;
    const { bytes, words } = text;
    for (;;) {
      const end = plainEnd(bytes, words, at);
      text.copyWords(words, at, end);
      if (bytes[end] !== Ascii.Backslash) return end;
      const simple = ESCAPES[bytes[end + 1]];
      if (simple !== 0) {
        text.byte(simple);
        at = end + 2;
        continue;
      }
      let point = unitAt(bytes, end);
      if (point < 0) return end;
      at = end + 6;
      // A high surrogate followed by a low surrogate is one code point.
      if (point >> 10 === 0x36 && unitAt(bytes, at) >> 10 === 0x37) {
        point = 0x10000 + ((point & 0x3ff) << 10) + (unitAt(bytes, at) & 0x3ff);
        at += 6;
      } else if (point >> 11 === 0x1b) this.loneSurrogate = true;
      this.write(point);
    }
  }

  /** Appends a code point as UTF-8. */
  private write(point: number): void {
    const { text } = this;
    if (point < 0x80) return text.byte(point);
    const following = point < 0x800 ? 1 : point < 0x10000 ? 2 : 3;
    text.byte(((0xff80 >> following) & 0xff) | (point >> (6 * following)));
    for (let shift = 6 * (following - 1); shift >= 0; shift -= 6) text.byte(0x80 | ((point >> shift) & 0x3f));
  }
}

/** The value of the `\uXXXX` escape at `at`, or a negative number if there is none. */
function unitAt(bytes: Uint8Array, at: number): number {
  if (bytes[at] !== Ascii.Backslash || bytes[at + 1] !== LOWER_U) return -1;
  let unit = 0;
  for (let digit = at + 2; digit < at + 6; digit++) unit = (unit << 4) | HEX_DIGITS[bytes[digit]];
  return unit;
}
