/**
 * Cuts an input into ranges at even distances, without reading it. The workers on both sides of a cut guess the last
 * record boundary before the cut, from the same bytes. The handover then shows whether the guess was right.
 */
import { buffer } from 'node:stream/consumers';
import { EtlError } from '../core/errors.js';
import type { BoundaryGuess } from '../formats/reader.js';
import { cannotRead, type Input } from '../sources/input.js';
import { measure } from '../telemetry/metrics.js';
import { type StoredEncoding, storedLength, toUtf8 } from './stored-encoding.js';

/** How an input is cut. All the numbers count the bytes as they are stored. */
export interface RangeLayout {
  start: number;
  size: number;
  rangeBytes: number;
  encoding: StoredEncoding;
}

/** The bytes of a range as they are stored, and their offset in the input. */
export interface StoredRange {
  start: number;
  bytes: Buffer;
}

/** How far before a cut a boundary is looked for. */
const WINDOW_BYTES = 256 * 1024;

export function windowOf(rangeBytes: number): number {
  return Math.min(WINDOW_BYTES, rangeBytes);
}

/** The cut that ends a range. The first range is short, since all the others wait for the context at its end. */
export function cutAfter({ start, size, rangeBytes }: RangeLayout, index: number): number {
  return Math.min(size, start + windowOf(rangeBytes) + index * rangeBytes);
}

export function countRanges({ start, size, rangeBytes }: RangeLayout): number {
  return 1 + Math.max(0, Math.ceil((size - start - windowOf(rangeBytes)) / rangeBytes));
}

/** Reads ranges of one input. The bytes that `read` returns are valid until the next call. */
export class RangeReader {
  private memory = Buffer.alloc(0);
  private held: StoredRange = { start: 0, bytes: this.memory };

  constructor(
    private readonly input: Input,
    private readonly layout: RangeLayout,
    private readonly guess: BoundaryGuess,
  ) {}

  /** Reads a range from its true `start`. Without `start`, the record boundary is guessed. */
  async read(index: number, start?: number): Promise<StoredRange> {
    const { layout } = this;
    const cut = cutAfter(layout, index);
    const first = start ?? cutAfter(layout, index - 1) - windowOf(layout.rangeBytes);
    if (first < this.held.start || cut > this.held.start + this.held.bytes.length) await this.fetch(first, cut);
    start ??= await this.boundaryBefore(cutAfter(layout, index - 1));
    return { start, bytes: this.between(start, cut === layout.size ? cut : await this.boundaryBefore(cut)) };
  }

  private async boundaryBefore(cut: number): Promise<number> {
    const { encoding, rangeBytes } = this.layout;
    const window = this.between(cut - windowOf(rangeBytes), cut);
    const text = encoding.unitBytes ? await buffer(toUtf8(window, encoding)) : window;
    // If no boundary is found, any offset between two characters will do. The cut itself may split a character.
    const end = this.guess(text) || text.findLastIndex((byte) => byte < 0x80) + 1;
    return cut - storedLength(text.subarray(end), encoding);
  }

  private between(start: number, end: number): Buffer {
    return this.held.bytes.subarray(start - this.held.start, end - this.held.start);
  }

  private async fetch(start: number, end: number): Promise<void> {
    if (this.memory.length < end - start) this.memory = Buffer.allocUnsafeSlow(end - start);
    const bytes = this.memory.subarray(0, end - start);
    this.held = { start: 0, bytes: bytes.subarray(0, 0) };
    const stream = this.input.open(start);
    let length = 0;
    try {
      for await (const piece of stream) {
        length += piece.copy(bytes, length);
        if (length === bytes.length) break;
      }
    } catch (cause) {
      throw cannotRead(this.input.name, cause);
    } finally {
      stream.destroy();
    }
    if (length < bytes.length) {
      throw new EtlError('ETL_CORRUPT', 'it has become shorter during the load.', {
        position: { source: this.input.name },
      });
    }
    measure('bytesRead', length);
    this.held = { start, bytes };
  }
}
