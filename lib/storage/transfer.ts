import { Readable } from 'node:stream';
import { EtlError } from '../core/errors.js';
import type { Environment } from './address.js';
import { fault } from './faults.js';

const DEFAULT_TIMEOUT_SECONDS = 30;

/** How long a server may stay silent while it is waited for. */
export function timeoutMs(env: Environment): number {
  const seconds = Number(env.ETL_REMOTE_TIMEOUT || DEFAULT_TIMEOUT_SECONDS);
  if (seconds > 0 && seconds <= 86_400) return Math.ceil(seconds * 1000);
  throw new EtlError('ETL_USAGE', 'ETL_REMOTE_TIMEOUT must be a number of seconds, above 0 and up to 86400.');
}

/** Rejects with a transient error if `work` takes too long. Ending the work is left to the caller. */
export async function inTime<T>(work: Promise<T>, milliseconds: number, source: string): Promise<T> {
  let timer;
  const late = new Promise<never>((_, reject) => {
    const reason = `the server has been silent for ${milliseconds / 1000} s`;
    const hint = 'If it is only slow, raise ETL_REMOTE_TIMEOUT.';
    timer = setTimeout(() => reject(fault('ETL_CONNECTION', source, reason, hint)), milliseconds);
  });
  try {
    return await Promise.race([work, late]);
  } finally {
    clearTimeout(timer);
  }
}

export interface Transfer {
  source: string;
  timeoutMs: number;
  /** How many bytes the body should have, if that is known. */
  length: number | undefined;
  explain(error: unknown): EtlError;
  /** Is awaited after the last byte, and throws if the transfer was not sound. */
  confirm?(): Promise<void>;
}

/**
 * A server's stream as `Store.read` promises it. The clock runs only while the consumer waits for bytes, so a slow
 * consumer is never taken for a silent server.
 */
export function guarded(body: Readable, transfer: Transfer): Readable {
  const { source, length, explain } = transfer;
  const pieces = body.on('error', () => {})[Symbol.asyncIterator]();
  let received = 0;
  async function next(): Promise<Buffer | null> {
    const { done, value } = await inTime(pieces.next(), transfer.timeoutMs, source);
    if (!done) {
      received += value.length;
      return value;
    }
    await transfer.confirm?.();
    if (length !== undefined && received < length) throw fault('ETL_CONNECTION', source, 'the transfer ended early');
    return null;
  }
  return new Readable({
    // Reading ahead would start the clock, and an error would discard what was read ahead.
    highWaterMark: 0,
    read() {
      next().then(
        (piece) => this.push(piece),
        (error: unknown) => this.destroy(explain(error)),
      );
    },
    destroy(error, done) {
      body.destroy();
      done(error);
    },
  });
}

/** The bytes from `count` on. */
export async function* skipping(bytes: AsyncIterable<Buffer>, count: number): AsyncGenerator<Buffer> {
  for await (const piece of bytes) {
    if (count < piece.length) yield count > 0 ? piece.subarray(count) : piece;
    count -= piece.length;
  }
}
