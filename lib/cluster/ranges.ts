/**
 * Cuts an input into ranges without reading it. The cuts are at even distances, and the workers on both sides of one
 * guess the last record boundary before it from the same bytes. The handover then shows whether that was a true one.
 */
import { buffer } from 'node:stream/consumers';
import { EtlError } from '../core/errors.js';
import { cannotRead } from '../engine/stream-pipeline.js';
import type { BoundaryGuess } from '../formats/reader.js';
import type { Input } from '../sources/input.js';
import { measure } from '../telemetry/metrics.js';
import { type StoredEncoding, storedLength, toUtf8 } from './stored-encoding.js';

/** All in bytes as they are stored. */
export interface RangeLayout {
  start: number;
  size: number;
  rangeBytes: number;
  encoding: StoredEncoding;
}

export interface Range {
  start: number;
  bytes: Buffer;
}

/** How far before a cut a boundary is looked for. */
const WINDOW_BYTES = 256 * 1024;

export function windowOf(rangeBytes: number): number {
  return Math.min(WINDOW_BYTES, rangeBytes);
}

/** The cut that ends a range. The first range is short, since the others wait for the context that it ends in. */
export function cutAfter({ start, size, rangeBytes }: RangeLayout, index: number): number {
  return Math.min(size, start + windowOf(rangeBytes) + index * rangeBytes);
}

export function countRanges({ start, size, rangeBytes }: RangeLayout): number {
  return 1 + Math.max(0, Math.ceil((size - start - windowOf(rangeBytes)) / rangeBytes));
}

/** Reads ranges of one input. What it returns is good until the next call. */
export class RangeReader {
  private memory = Buffer.alloc(0);
  private held: Range = { start: 0, bytes: this.memory };

  constructor(
    private readonly input: Input,
    private readonly layout: RangeLayout,
    private readonly guess: BoundaryGuess,
  ) {}

  /** The range from its true `start`, or else from the guessed one. */
  async read(index: number, start?: number): Promise<Range> {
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
    // With no boundary in sight, any place between two characters will do. The cut itself may lie within one.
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
      for await (const piece of stream) if ((length += piece.copy(bytes, length)) === bytes.length) break;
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
