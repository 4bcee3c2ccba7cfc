import { createRequire } from 'node:module';
import { setImmediate } from 'node:timers/promises';
import { ByteWriter } from '../core/byte-writer.js';
import { expectInternal } from '../core/library-internals.js';
import type { Bytes } from '../core/peekable.js';
import type { Cursor } from './cursor.js';

/** Reads `count` bits, or with `null` moves on to the next whole byte. */
type ReadBits = (count: number | null) => number;

/**
 * The private core of unbzip2-stream. The package's public stream will not do: it has no backpressure, and would expand
 * a megabyte of input at once.
 */
interface BlockDecoder {
  /** Returns the block size, in 100,000 bytes. */
  header(bits: ReadBits): number;
  /** Decodes one block and returns the checksum so far, or `null` at the end of a stream. */
  decompress(bits: ReadBits, put: (byte: number) => void, work: Int32Array, size: number, crc: number): number | null;
}

/** The largest compressed block: 900,000 symbols of 20 bits, and their tables. */
const MAX_BLOCK_BYTES = 2_300_000;

/** Yields a block at a time, once its checksum is right. Streams may follow each other, as pbzip2 writes them. */
export async function* bunzip2(cursor: Cursor): Bytes {
  const decoder = createBlockDecoder();
  const work = new Int32Array(900_000);
  const block = new ByteWriter(1 << 20);
  const put = (byte: number): void => block.byte(byte);
  const bits = new BitReader();
  let inStream = false;
  let crc = 0;
  let size = 0;

  for (;;) {
    bits.bytes = await cursor.ahead(MAX_BLOCK_BYTES);
    if (bits.bytes.length === 0 && !inStream) return;
    block.length = 0;
    try {
      if (!inStream) size = decoder.header(bits.read) * 100_000;
      const nextCrc = decoder.decompress(bits.read, put, work, size, crc);
      inStream = nextCrc !== null;
      crc = nextCrc ?? 0;
    } catch (cause) {
      throw cause instanceof RangeError ? cause : new Error('a block does not decode', { cause });
    }
    cursor.skip(bits.takeWholeBytes());
    yield block.bytes.subarray(0, block.length);
    // Decoding blocks the event loop, so writes to the targets are let through between blocks.
    await setImmediate();
  }
}

function createBlockDecoder(): BlockDecoder {
  let core: Partial<BlockDecoder> | undefined;
  try {
    core = createRequire(import.meta.url)('unbzip2-stream/lib/bzip2.js') as Partial<BlockDecoder>;
  } catch {
    // The check below reports a file that has moved.
  }
  const hasExpectedParameters = core?.header?.length === 1 && core.decompress?.length === 5;
  expectInternal(core && hasExpectedParameters, 'unbzip2-stream', 'the block decoder in lib/bzip2.js');
  // The decoder keeps its state in `this`, so each input needs an object of its own.
  return Object.create(core) as BlockDecoder;
}

class BitReader {
  bytes: Buffer = Buffer.alloc(0);
  private position = 0;

  readonly read: ReadBits = (count) => {
    const { bytes } = this;
    const end = count === null ? (this.position + 7) & ~7 : this.position + count;
    if (end > bytes.length * 8) throw new RangeError('unexpected end of file');
    let value = 0;
    for (let at = this.position; at < end; at++) value = (value << 1) | ((bytes[at >> 3] >> (~at & 7)) & 1);
    this.position = end;
    return value;
  };

  /** Returns how many whole bytes were read. The next value of `bytes` must start after those bytes. */
  takeWholeBytes(): number {
    const count = this.position >> 3;
    this.position &= 7;
    return count;
  }
}
