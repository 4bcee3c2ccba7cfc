import { MEGABYTE } from '../core/limits.js';

export const CHUNK_BYTES = MEGABYTE;

/** A buffer holds a chunk and, after it, the rows made from it. Pages that are never written cost no memory. */
const BUFFER_BYTES = 3 * CHUNK_BYTES;

/** Reuses the buffers that travel between the threads, so that memory does not hang on the garbage collector. */
export class ChunkBuffers {
  private readonly free: ArrayBuffer[] = [];

  /** A buffer with room for at least `length` bytes of input. It is the whole of its ArrayBuffer. */
  take(length = CHUNK_BYTES): Buffer {
    const reused = length <= BUFFER_BYTES / 2 ? this.free.pop() : undefined;
    return reused ? Buffer.from(reused) : Buffer.allocUnsafeSlow(length <= BUFFER_BYTES / 2 ? BUFFER_BYTES : length);
  }

  give({ buffer }: Uint8Array): void {
    if (buffer.byteLength === BUFFER_BYTES) this.free.push(buffer as ArrayBuffer);
  }
}
