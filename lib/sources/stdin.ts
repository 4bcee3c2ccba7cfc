import { fstatSync } from 'node:fs';
import { Socket, type SocketConstructorOpts } from 'node:net';
import type { Input, OpenInput } from './input.js';

const BUFFER_BYTES = 512 * 1024;
const MIN_FREE_BYTES = 64 * 1024;

export function standardInput(): Input {
  const stats = fstatSync(0);
  const piped = (stats.isFIFO() || stats.isSocket()) && process.platform !== 'win32';
  return { name: 'stdin', location: 'stdin', open: () => (piped ? readPipe(0) : process.stdin) };
}

/** Gathers a pipe's small reads in two buffers that take turns. `process.stdin` allocates a buffer for each. */
function readPipe(fd: number): OpenInput {
  let filling = Buffer.allocUnsafeSlow(BUFFER_BYTES);
  let spare = Buffer.allocUnsafeSlow(BUFFER_BYTES);
  /** How many bytes `filling` holds, and how many of those the consumer has had. */
  let length = 0;
  let taken = 0;
  let ending: { error?: unknown } | undefined;
  let wake: (() => void) | undefined;
  /** What was left in the buffer that has just filled up. */
  let full: Buffer | undefined;

  const onread = {
    // Node asks for the next place to read into straight after each callback.
    buffer: (): Buffer => filling.subarray(length),
    callback(count: number): boolean {
      length += count;
      wake?.();
      if (BUFFER_BYTES - length >= MIN_FREE_BYTES) return true;
      full = filling.subarray(taken, length);
      [filling, spare] = [spare, filling];
      taken = 0;
      length = 0;
      // Pauses the socket.
      return false;
    },
  };
  const socket = new Socket({ fd, readable: true, writable: false, onread } as SocketConstructorOpts);
  const end = (error?: unknown): void => {
    ending ??= { error };
    wake?.();
  };
  socket.on('end', end).on('error', end);

  async function* pieces(): AsyncGenerator<Buffer> {
    socket.resume();
    for (;;) {
      if (ending?.error) throw ending.error;
      if (full) {
        const piece = full;
        full = undefined;
        // Reading resumes only when the consumer is done with this buffer, since it is the next spare.
        yield piece;
        socket.resume();
      } else if (taken < length) {
        const piece = filling.subarray(taken, length);
        taken = length;
        yield piece;
      } else if (ending) return;
      else {
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
      }
    }
  }
  return { [Symbol.asyncIterator]: pieces, destroy: () => void socket.destroy(new Error('it was closed')) };
}
