import { isUtf8 } from 'node:buffer';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { EtlError, type ErrorCode } from '../core/errors.js';
import { type Bytes, Peekable } from './peek.js';

/** No UTF-8 text holds this byte. It stands in for what did not decode, so that the reader rejects that record. */
const UNDECODABLE = Buffer.from([0xff]);

const MARKS: [hex: string, encoding: string][] = [
  ['efbbbf', 'utf-8'],
  ['fffe0000', 'utf-32le'],
  ['0000feff', 'utf-32be'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
];

/** Without a mark, the zero bytes of a first letter in ASCII give a wide encoding away. */
const ZERO_PATTERNS: [RegExp, string][] = [
  [/^(?!00)..000000/, 'utf-32le'],
  [/^000000(?!00)../, 'utf-32be'],
  [/^(?!00)..00(?!00)..00/, 'utf-16le'],
  [/^00(?!00)..00(?!00)../, 'utf-16be'],
];

/** Turns the input into UTF-8. A byte-order mark decides, then `encoding`, then an XML declaration. */
export async function* decode(source: Bytes, encoding?: string): Bytes {
  const bytes = new Peekable(source);
  let head = await bytes.peek(8);
  if (head.toString('latin1').trimStart().startsWith('<?')) head = await bytes.peek(200, 1000);
  const hex = head.toString('hex', 0, 4);
  const marked = MARKS.find(([mark]) => hex.startsWith(mark)) ?? ZERO_PATTERNS.find(([zeros]) => zeros.test(hex));
  const label = marked?.[1] ?? encoding ?? declaredEncoding(head) ?? 'utf-8';
  if (/^utf-?8$/i.test(label)) return yield* bytes;

  const decoder = (await iconvFor(label, 'ETL_CORRUPT')).getDecoder(label, { stripBOM: false });
  // In Unicode, U+FFFD may be the author's own; a code page gives it only for a byte that it does not define.
  const undecodable = /^(utf|ucs)/i.test(label) ? /\p{Surrogate}/u : /\ufffd/;
  const encode = (text: string): Buffer => {
    if (!undecodable.test(text)) return Buffer.from(text);
    return Buffer.concat(text.split(undecodable).flatMap((piece) => [UNDECODABLE, Buffer.from(piece)])).subarray(1);
  };
  let held = '';
  for await (const chunk of bytes) {
    const text = held + decoder.write(chunk);
    held = /[\ud800-\udbff]$/.test(text.slice(-1)) ? text.slice(-1) : '';
    yield encode(text.slice(0, text.length - held.length));
  }
  yield encode(held + (decoder.end() ?? ''));
}

/** A wide encoding is ignored: the declaration could not have been read as ASCII if it were true. */
function declaredEncoding(head: Buffer): string | undefined {
  const label = /^\s*<\?xml[^>]*?\sencoding\s*=\s*["']([^"']+)/.exec(head.toString('latin1', 0, 200))?.[1];
  return label && /^(utf-?(16|32)|ucs)/i.test(label) ? undefined : label;
}

export async function iconvFor(label: string, code: ErrorCode): Promise<typeof import('iconv-lite')> {
  const { default: iconv } = await import('iconv-lite');
  if (iconv.encodingExists(label)) return iconv;
  throw new EtlError(code, `the encoding "${label}" is not known.`, {
    hint: 'Give --encoding a name such as utf-8, windows-1252 or shift_jis.',
  });
}

/** The text of a small file that an editor may have saved with a byte-order mark, or in UTF-16. */
export async function decodeWhole(bytes: Buffer): Promise<string> {
  const decoded = await buffer(decode(Readable.from([bytes])));
  if (isUtf8(decoded)) return decoded.toString().replace(/^\ufeff/, '');
  // What is not Unicode is most likely in the Western code page.
  return (await iconvFor('windows-1252', 'ETL_INTERNAL')).decode(decoded, 'windows-1252');
}
