/** Byte values by name. The compiler inlines them, which matters in the hot loops. */
export const enum Ascii {
  Tab = 0x09,
  LineFeed = 0x0a,
  Return = 0x0d,
  Space = 0x20,
  Bang = 0x21,
  Quote = 0x22,
  Ampersand = 0x26,
  Apostrophe = 0x27,
  CloseParenthesis = 0x29,
  Plus = 0x2b,
  Comma = 0x2c,
  Minus = 0x2d,
  Dot = 0x2e,
  Slash = 0x2f,
  Zero = 0x30,
  Nine = 0x39,
  Colon = 0x3a,
  Semicolon = 0x3b,
  Less = 0x3c,
  Equals = 0x3d,
  Greater = 0x3e,
  Question = 0x3f,
  UpperN = 0x4e,
  UpperT = 0x54,
  OpenBracket = 0x5b,
  Backslash = 0x5c,
  CloseBracket = 0x5d,
  Caret = 0x5e,
  Underscore = 0x5f,
  OpenBrace = 0x7b,
  CloseBrace = 0x7d,
}

export function isSpace(byte: number): boolean {
  return byte === Ascii.Space || byte === Ascii.LineFeed || byte === Ascii.Tab || byte === Ascii.Return;
}

export function isDigit(byte: number): boolean {
  return byte >= Ascii.Zero && byte <= Ascii.Nine;
}

export function skipSpace(bytes: Uint8Array, at: number): number {
  while (isSpace(bytes[at])) at++;
  return at;
}

/** Whether `bytes` contains the ASCII string `text` at offset `at`. */
export function standsAt(bytes: Uint8Array, at: number, text: string): boolean {
  for (let index = 0; index < text.length; index++) if (bytes[at + index] !== text.charCodeAt(index)) return false;
  return true;
}

/** Returns a word with a 1 in each byte where `word` has a line feed. */
function lineFeeds(word: number): number {
  const xored = word ^ 0x0a0a0a0a;
  return (~(((xored & 0x7f7f7f7f) + 0x7f7f7f7f) | xored) >>> 7) & 0x01010101;
}

/**
 * This loop has its own function. Inside `countLines`, V8 would optimise the loop before the code after it had run, and
 * then deoptimise.
 */
function countInWords(words: Int32Array): number {
  let lines = 0;
  for (let at = 0; at < words.length; at += 8) {
    const first = lineFeeds(words[at]) + lineFeeds(words[at + 1]) + lineFeeds(words[at + 2]) + lineFeeds(words[at + 3]);
    const second =
      lineFeeds(words[at + 4]) + lineFeeds(words[at + 5]) + lineFeeds(words[at + 6]) + lineFeeds(words[at + 7]);
    lines += Math.imul(first + second, 0x01010101) >>> 24;
  }
  return lines;
}

/** Counts line feeds: byte by byte up to a word boundary, then 32 bytes at a time, then the rest. */
export function countLines(bytes: Uint8Array, start: number, end: number): number {
  let lines = 0;
  for (; start < end && ((bytes.byteOffset + start) & 3) !== 0; start++) if (bytes[start] === Ascii.LineFeed) lines++;
  if (end - start >= 32) {
    const words = new Int32Array(bytes.buffer, bytes.byteOffset + start, ((end - start) >> 5) << 3);
    lines += countInWords(words);
    start += words.byteLength;
  }
  for (; start < end; start++) if (bytes[start] === Ascii.LineFeed) lines++;
  return lines;
}
