import { Transform, type TransformCallback } from 'node:stream';
import { copyInto } from '../../core/byte-writer.js';
import { FLUSH_MS } from '../../core/limits.js';
import type { BoundaryGuess } from '../../formats/reader.js';
import { CHUNK_BYTES, type ChunkBuffers } from '../threads/chunk-buffers.js';

export interface Chunk {
  bytes: Uint8Array;
  /** No chunk follows, whether or not the input was read to its end. */
  final: boolean;
}

/** Gathers bytes into chunks that probably end where a record does. */
export class Chunker extends Transform {
  private buffer: Buffer;
  private length = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly buffers: ChunkBuffers,
    private readonly guess: BoundaryGuess,
  ) {
    // With no room to queue a piece, `pipeline` asks the source for a piece only when the last has been copied.
    super({ writableHighWaterMark: 0, readableObjectMode: true, readableHighWaterMark: 1 });
    this.buffer = buffers.take();
  }

  override _transform(bytes: Buffer, _: string, done: TransformCallback): void {
    for (let at = 0; at < bytes.length;) {
      const piece = bytes.subarray(at, at + CHUNK_BYTES - this.length);
      copyInto(this.buffer, this.length, piece);
      at += piece.length;
      this.length += piece.length;
      if (this.length === CHUNK_BYTES) this.cut();
    }
    this.timer ??= setTimeout(() => this.cut(), FLUSH_MS);
    done();
  }

  override _flush(done: TransformCallback): void {
    clearTimeout(this.timer);
    done(null, { bytes: this.buffer.subarray(0, this.length), final: true } satisfies Chunk);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    clearTimeout(this.timer);
    done(error);
  }

  private cut(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    const { buffer, length } = this;
    if (length === 0) return;
    const end = this.guess(buffer.subarray(0, length)) || length;
    this.buffer = this.buffers.take();
    this.length = buffer.copy(this.buffer, 0, end, length);
    this.push({ bytes: buffer.subarray(0, end), final: false } satisfies Chunk);
  }
}
