import { MEGABYTE } from '../../core/limits.js';

export const CHUNK_BYTES = MEGABYTE;

/** A buffer holds a chunk and, after it, the rows made from it. Pages that are never written cost no memory. */
const BUFFER_BYTES = 4 * CHUNK_BYTES;

/**
 * Reuses the buffers that travel between the threads, so that memory use does not depend on the garbage collector.
 * The buffers are shared, with one thread using each at a time. Transferring would be no faster, and once a thread has
 * transferred any buffer, V8 discards its compiled code and checks every later access to a typed array.
 */
export class ChunkBuffers {
  private readonly free: SharedArrayBuffer[] = [];

  /** A buffer with room for at least `length` bytes of input. It spans the whole of its ArrayBuffer. */
  take(length = CHUNK_BYTES): Buffer {
    if (length > BUFFER_BYTES / 2) return Buffer.allocUnsafeSlow(length);
    return Buffer.from(this.free.pop() ?? new SharedArrayBuffer(BUFFER_BYTES));
  }

  give({ buffer }: Uint8Array): void {
    if (buffer instanceof SharedArrayBuffer) this.free.push(buffer);
  }
}

/** The buffers behind these arrays that are not shared: those of an oversized chunk, or of its rows. */
export function transferable(arrays: ArrayBufferView[]): ArrayBuffer[] {
  return [...new Set(arrays.map(({ buffer }) => buffer))].filter((buffer) => buffer instanceof ArrayBuffer);
}
