import { PassThrough, Readable } from 'node:stream';
import { EtlError } from '../core/errors.js';
import type { Environment } from './address.js';
import { storageError, systemFault } from './errors.js';

const DEFAULT_TIMEOUT_SECONDS = 30;
/** How long an unused connection is kept, so that a store that nobody closes leaves nothing open. */
export const IDLE_MS = 10_000;

/** How long a server may stay silent while it is waited for. */
export function timeoutMs(env: Environment): number {
  const seconds = Number(env.ETL_REMOTE_TIMEOUT || DEFAULT_TIMEOUT_SECONDS);
  if (seconds > 0 && seconds <= 86_400) return Math.ceil(seconds * 1000);
  throw new EtlError('ETL_USAGE', 'ETL_REMOTE_TIMEOUT must be a number of seconds, above 0 and up to 86400.');
}

export function timeoutError(source: string, milliseconds: number): EtlError {
  const hint = 'If it is only slow, raise ETL_REMOTE_TIMEOUT.';
  return storageError('ETL_CONNECTION', source, `the server has been silent for ${milliseconds / 1000} s`, hint);
}

/** Rejects with a transient error if `work` takes too long. Ending the work is left to the caller. */
export async function withTimeout<T>(work: Promise<T>, milliseconds: number, source: string): Promise<T> {
  let timer;
  const timeout = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(timeoutError(source, milliseconds)), milliseconds);
  });
  try {
    return await Promise.race([work, timeout]);
  } finally {
    clearTimeout(timer);
  }
}

export interface DownloadOptions {
  source: string;
  timeoutMs: number;
  /** How many bytes the body should have, if that is known. */
  length: number | undefined;
  /** How many of them to pass over, for a server that cannot start in the middle of a file. */
  skip?: number;
  classify(error: unknown): EtlError;
  /** Is awaited after the last byte, and throws if the transfer was not sound. */
  verify?(): Promise<void>;
  /** Is called once, however the transfer ends. */
  release?(): void;
}

/**
 * A server's stream as `Store.read` promises it. The clock runs only while the consumer waits for bytes, so a slow
 * consumer is never taken for a silent server.
 */
export function checkedDownload(body: Readable, options: DownloadOptions): Readable {
  const { source, length, skip = 0, classify } = options;
  const pieces = body.on('error', () => {})[Symbol.asyncIterator]();
  let received = 0;
  async function next(): Promise<Buffer | null> {
    for (let piece; !(piece = await withTimeout(pieces.next(), options.timeoutMs, source)).done;) {
      const unwanted = Math.max(0, skip - received);
      received += piece.value.length;
      if (unwanted < piece.value.length) return piece.value.subarray(unwanted);
    }
    await options.verify?.();
    if (received < (length ?? skip)) throw storageError('ETL_CONNECTION', source, 'the transfer ended early');
    return null;
  }
  return new Readable({
    // Reading ahead would start the clock, and an error would discard what was read ahead.
    highWaterMark: 0,
    read() {
      next().then(
        (piece) => this.push(piece),
        (error: unknown) => this.destroy(classify(error)),
      );
    },
    destroy(error, done) {
      body.destroy();
      options.release?.();
      done(error);
    },
  });
}

/** Runs an upload. A failure of the content is told apart from the server's, since no retry would mend it. */
export async function runUpload(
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
