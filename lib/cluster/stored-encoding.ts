/** Converts between an input's bytes as they are stored, which ranges count, and UTF-8, which the ledger counts. */
import { isAscii } from 'node:buffer';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { MEGABYTE } from '../core/limits.js';
import { type Bytes, Peekable } from '../core/peekable.js';
import type { Content } from '../sources/content.js';
import { announcedEncoding, decode, ENCODING_DECIDED_BYTES, transcode } from '../sources/encoding/decode.js';
import { decoderFor } from '../sources/encoding/decoders.js';
import type { Input } from '../sources/input.js';

/** An encoding that can be decoded from the middle. Without `unitBytes` it is UTF-8. */
export interface StoredEncoding {
  label: string;
  unitBytes?: number;
}

const COMPARED_BYTES = 4096;
const PIECE_BYTES = MEGABYTE / 2;

/** Resolves with undefined for an input that can only be read from its start, such as a compressed file. */
export async function storedEncodingOf(
  input: Input,
  content: Content,
  given: string | undefined,
): Promise<StoredEncoding | undefined> {
  const stream = input.open();
  try {
    const bytes = new Peekable(stream);
    const start = await bytes.peek(COMPARED_BYTES);
    const announced = announcedEncoding(start, given);
    let label = announced ?? 'utf-8';
    if (!announced) {
      const head = Readable.from([await bytes.peek(ENCODING_DECIDED_BYTES)]);
      await buffer(
        decode(head, undefined, (guess) => {
          label = guess;
        }),
      );
    }
    const encoding = await classify(label);
    if (!encoding) return undefined;
    const decoded = await buffer(toUtf8(start.subarray(0, COMPARED_BYTES), encoding));
    // If the stored bytes do not decode to the start of the content, the input is compressed or in a container.
    const plain = decoded.subarray(0, COMPARED_BYTES / 4);
    return plain.equals((await content.peek(plain.length)).subarray(0, plain.length)) ? encoding : undefined;
  } finally {
    stream.destroy();
  }
}

async function classify(label: string): Promise<StoredEncoding | undefined> {
  if (/^utf-?8$/i.test(label)) return { label };
  const bits = /^utf-?(16|32)-?[lb]e$/i.exec(label)?.[1];
  if (bits) return { label, unitBytes: Number(bits) / 8 };
  // A single-byte encoding makes one character of each of these bytes. Any other encoding joins some of them.
  const sample = Buffer.concat([Buffer.from(Array.from({ length: 256 }, (_, byte) => byte)), Buffer.from('é')]);
  return (await decoderFor(label)).write(sample).length === sample.length ? { label, unitBytes: 1 } : undefined;
}

export function toUtf8(stored: Buffer, { label, unitBytes }: StoredEncoding): Bytes {
  async function* pieces(): Bytes {
    for (let at = 0; at < stored.length; at += PIECE_BYTES) yield stored.subarray(at, at + PIECE_BYTES);
  }
  return unitBytes ? transcode(pieces(), label) : pieces();
}

/** The stored length of some decoded bytes. A unit that did not decode became one byte, and so counts as one unit. */
export function storedLength(utf8: Uint8Array, { unitBytes }: StoredEncoding): number {
  if (!unitBytes || isAscii(utf8)) return utf8.length * (unitBytes ?? 1);
  let units = 0;
  for (let at = 0; at < utf8.length; at++) {
    const byte = utf8[at];
    if ((byte & 0xc0) !== 0x80) units += unitBytes === 2 && (byte & 0xf8) === 0xf0 ? 2 : 1;
  }
  return units * unitBytes;
}
