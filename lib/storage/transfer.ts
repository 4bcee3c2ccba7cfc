import { PassThrough, Readable } from 'node:stream';
import { EtlError } from '../core/errors.js';
import type { Environment } from './address.js';
import { fault, systemFault } from './errors.js';

const DEFAULT_TIMEOUT_SECONDS = 30;
/** How long an unused connection is kept, so that a store that nobody closes leaves nothing open. */
export const IDLE_MS = 10_000;

/** How long a server may stay silent while it is waited for. */
export function timeoutMs(env: Environment): number {
  const seconds = Number(env.ETL_REMOTE_TIMEOUT || DEFAULT_TIMEOUT_SECONDS);
  if (seconds > 0 && seconds <= 86_400) return Math.ceil(seconds * 1000);
  throw new EtlError('ETL_USAGE', 'ETL_REMOTE_TIMEOUT must be a number of seconds, above 0 and up to 86400.');
}

export function silence(source: string, milliseconds: number): EtlError {
  const hint = 'If it is only slow, raise ETL_REMOTE_TIMEOUT.';
  return fault('ETL_CONNECTION', source, `the server has been silent for ${milliseconds / 1000} s`, hint);
}

/** Rejects with a transient error if `work` takes too long. Ending the work is left to the caller. */
export async function inTime<T>(work: Promise<T>, milliseconds: number, source: string): Promise<T> {
  let timer;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(silence(source, milliseconds)), milliseconds);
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
  /** How many of them to pass over, for a server that cannot start in the middle of a file. */
  skip?: number;
  explain(error: unknown): EtlError;
  /** Is awaited after the last byte, and throws if the transfer was not sound. */
  confirm?(): Promise<void>;
  /** Is called once, however the transfer ends. */
  release?(): void;
}

/**
 * A server's stream as `Store.read` promises it. The clock runs only while the consumer waits for bytes, so a slow
 * consumer is never taken for a silent server.
 */
export function guarded(body: Readable, transfer: Transfer): Readable {
  const { source, length, skip = 0, explain } = transfer;
  const pieces = body.on('error', () => {})[Symbol.asyncIterator]();
  let received = 0;
  async function next(): Promise<Buffer | null> {
    for (let piece; !(piece = await inTime(pieces.next(), transfer.timeoutMs, source)).done;) {
      const unwanted = Math.max(0, skip - received);
      received += piece.value.length;
      if (unwanted < piece.value.length) return piece.value.subarray(unwanted);
    }
    await transfer.confirm?.();
    if (received < (length ?? skip)) throw fault('ETL_CONNECTION', source, 'the transfer ended early');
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
      transfer.release?.();
      done(error);
    },
  });
}

/** Runs an upload. A failure of the content is told apart from the server's, since no retry would mend it. */
export async function sending(
  content: Readable | Buffer,
  source: string,
  upload: (stream: Readable) => Promise<void>,
): Promise<void> {
  const original = Buffer.isBuffer(content) ? Readable.from([content]) : content;
  let failure: EtlError | undefined;
  original.on('error', (error) => {
    failure = systemFault(source, error);
    stream.destroy(failure);
  });
  const stream = original.pipe(new PassThrough()).on('error', () => {});
  if (original.errored) throw systemFault(source, original.errored);
  try {
    await upload(stream);
  } catch (error) {
    throw failure ?? error;
  } finally {
    original.destroy();
  }
}
