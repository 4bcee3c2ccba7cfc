import { isAscii, isUtf8 } from 'node:buffer';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { MEGABYTE } from '../../core/limits.js';
import { type Bytes, Peekable } from '../../core/peekable.js';
import { CodePage } from './code-page.js';
import { decoderFor, iconvFor } from './decoders.js';
import { DEFAULT_CODE_PAGE, guessEncoding, startsAsUtf8 } from './guess.js';

/** No UTF-8 text holds this byte. It replaces whatever did not decode, so that the reader rejects that record. */
const UNDECODABLE = Buffer.from([0xff]);

const BYTE_ORDER_MARKS: [hex: string, encoding: string][] = [
  ['efbbbf', 'utf-8'],
  ['fffe0000', 'utf-32le'],
  ['0000feff', 'utf-32be'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
];

/** Without a byte-order mark, UTF-16 and UTF-32 show by the zero bytes in their first ASCII characters. */
const ZERO_PATTERNS: [RegExp, string][] = [
  [/^(?!00)..000000/, 'utf-32le'],
  [/^000000(?!00)../, 'utf-32be'],
  [/^(?!00)..00(?!00)..00/, 'utf-16le'],
  [/^00(?!00)..00(?!00)../, 'utf-16be'],
];

/**
 * The encoding is guessed only if a byte outside ASCII occurs in the head.
 * The sample starts at the first such byte.
 */
const HEAD_BYTES = 4 * MEGABYTE;
const SAMPLE_BYTES = MEGABYTE;
/** No byte after this many can change the choice of encoding. */
export const ENCODING_DECIDED_BYTES = HEAD_BYTES + SAMPLE_BYTES;
const DECLARATION_BYTES = 1024;
const MAX_WAIT_MS = 1000;

/** Turns the input into UTF-8. A byte-order mark decides, then `encoding`, then an XML declaration, then a guess. */
export async function* decode(source: Bytes, encoding?: string, onGuess?: (encoding: string) => void): Bytes {
  const bytes = new Peekable(source);
  let head = await bytes.peek(4);
  // Reads on for as long as the head may be an unfinished XML declaration.
  while (head.length < DECLARATION_BYTES && /^\s*(<(\?[^>]*)?)?$/.test(head.toString('latin1'))) {
    const { length } = head;
    head = await bytes.peek(length + 1);
    if (head.length === length) break;
  }
  const label = announcedEncoding(head, encoding);
  if (label === undefined) yield* decodeByGuess(bytes, onGuess);
  else yield* /^utf-?8$/i.test(label) ? bytes : transcode(bytes, label);
}

export function announcedEncoding(head: Buffer, given?: string): string | undefined {
  const hex = head.toString('hex', 0, 4);
  const marked =
    BYTE_ORDER_MARKS.find(([mark]) => hex.startsWith(mark)) ?? ZERO_PATTERNS.find(([zeros]) => zeros.test(hex));
  return marked?.[1] ?? given ?? declaredEncoding(head);
}

/** ASCII is the same in every encoding that is guessed, so it passes without delaying a slow pipe. */
async function* decodeByGuess(source: Bytes, onGuess?: (encoding: string) => void): Bytes {
  const iterator = source[Symbol.asyncIterator]();
  const remainder = { [Symbol.asyncIterator]: () => iterator };
  let offset = 0;
  while (offset < HEAD_BYTES) {
    const next = await iterator.next();
    if (next.done) return;
    const piece = next.value;
    const ascii = isAscii(piece) ? piece.length : piece.findIndex((byte) => byte > 0x7f);
    if (ascii === piece.length || offset + ascii >= HEAD_BYTES) {
      offset += piece.length;
      yield piece;
      continue;
    }
    yield piece.subarray(0, ascii);
    const rest = new Peekable(prepend(piece.subarray(ascii), remainder));
    if (startsAsUtf8(await rest.peek(4))) return yield* rest;
    const guess = await guessEncoding((await rest.peek(SAMPLE_BYTES, MAX_WAIT_MS)).subarray(0, SAMPLE_BYTES));
    if (guess === undefined) return yield* rest;
    onGuess?.(guess);
    return yield* transcode(rest, guess);
  }
  yield* remainder;
}

async function* prepend(first: Buffer, rest: Bytes): Bytes {
  yield first;
  yield* rest;
}

export async function* transcode(source: Bytes, label: string): Bytes {
  const codePage = await codePageFor(label);
  if (codePage) {
    for await (const piece of source) yield codePage.toUtf8(piece);
    return;
  }
  const decoder = await decoderFor(label);
  let highSurrogate = '';
  for await (const piece of source) {
    const text = highSurrogate + decoder.write(piece);
    highSurrogate = /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(-1) : '';
    yield toUtf8(text.slice(0, text.length - highSurrogate.length));
  }
  yield Buffer.concat([toUtf8(highSurrogate), toUtf8(decoder.end())]);
}

/** Undefined unless the encoding has one byte for each character, and its first 128 characters are ASCII. */
async function codePageFor(label: string): Promise<CodePage | undefined> {
  const decoder = await decoderFor(label);
  const texts = Array.from({ length: 256 }, (_, byte) => decoder.write(Buffer.of(byte)));
  const isSimple = texts.every((text, byte) => text.length === 1 && (byte > 0x7f || text.charCodeAt(0) === byte));
  return isSimple ? new CodePage(texts.map(toUtf8)) : undefined;
}

function toUtf8(text: string): Buffer {
  const [first, ...others] = text.split(/\p{Surrogate}/u).map((part) => Buffer.from(part));
  return others.length === 0 ? first : Buffer.concat([first, ...others.flatMap((part) => [UNDECODABLE, part])]);
}

/** A declared UTF-16 or UTF-32 is ignored: in those encodings, the declaration could not have been read as ASCII. */
function declaredEncoding(head: Buffer): string | undefined {
  const label = /^\s*<\?xml[^>]*?\sencoding\s*=\s*["']([^"']+)/.exec(
    head.toString('latin1', 0, DECLARATION_BYTES),
  )?.[1];
  return label && /^(utf-?(16|32)|ucs)/i.test(label) ? undefined : label;
}

/** The text of a small file that an editor may have saved with a byte-order mark, or in UTF-16. */
export async function decodeWhole(bytes: Buffer, onGuess?: (encoding: string) => void): Promise<string> {
  const decoded = await buffer(decode(Readable.from([bytes]), undefined, onGuess));
  if (isUtf8(decoded)) return decoded.toString().replace(/^\ufeff/, '');
  // What is not Unicode is most likely in the Western code page.
  onGuess?.(DEFAULT_CODE_PAGE);
  return (await iconvFor('windows-1252', 'ETL_INTERNAL')).decode(decoded, 'windows-1252');
}
