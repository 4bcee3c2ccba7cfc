/** The time-outs, and the checks on downloads and uploads, that the stores share. */
import { PassThrough, Readable } from 'node:stream';
import { EtlError } from '../core/errors.js';
import type { Environment } from './address.js';
import { fileSystemError, storageError } from './errors.js';

const DEFAULT_TIMEOUT_SECONDS = 30;
const MAX_TIMEOUT_SECONDS = 86_400;
/** How long an unused connection is kept, so that a store that nobody closes leaves nothing open. */
export const IDLE_MS = 10_000;

/** How long to wait for the next reply or bytes from a server. */
export function timeoutMs(env: Environment): number {
  const seconds = Number(env.ETL_REMOTE_TIMEOUT || DEFAULT_TIMEOUT_SECONDS);
  if (seconds > 0 && seconds <= MAX_TIMEOUT_SECONDS) return Math.ceil(seconds * 1000);
  throw new EtlError(
    'ETL_USAGE',
    `ETL_REMOTE_TIMEOUT must be a number of seconds, above 0 and up to ${MAX_TIMEOUT_SECONDS}.`,
  );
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
  /** How many bytes to discard first, for a server that cannot start in the middle of a file. */
  skip?: number;
  /** Turns an error of the protocol's client into an EtlError. */
  classify(error: unknown): EtlError;
  /** Is awaited after the last byte, and throws if the transfer failed or the file changed meanwhile. */
  verify?(): Promise<void>;
  /** Is called once, however the transfer ends. */
  release?(): void;
}

/**
 * Wraps a server's stream so that it fails if it stalls or ends early, as `Store.read` promises. The time-out runs only
 * while the consumer waits for bytes, so a slow consumer is never mistaken for a silent server.
 */
export function checkedDownload(body: Readable, options: DownloadOptions): Readable {
  const { source, length, skip = 0, classify } = options;
  const pieces = body.on('error', () => {})[Symbol.asyncIterator]();
  let received = 0;
  async function next(): Promise<Buffer | null> {
    for (;;) {
      const piece = await withTimeout(pieces.next(), options.timeoutMs, source);
      if (piece.done) break;
      const unwanted = Math.max(0, skip - received);
      received += piece.value.length;
      if (unwanted < piece.value.length) return piece.value.subarray(unwanted);
    }
    await options.verify?.();
    if (received < (length ?? skip)) throw storageError('ETL_CONNECTION', source, 'the transfer ended early');
    return null;
  }
  return new Readable({
    // Reading ahead would start the time-out, and an error would discard what was read ahead.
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

/**
 * Runs an upload.
 * If reading `content` fails, that error is thrown instead of the server's, since a retry would not help.
 */
export async function runUpload(
  content: Readable | Buffer,
  source: string,
  upload: (stream: Readable) => Promise<void>,
): Promise<void> {
  const original = Buffer.isBuffer(content) ? Readable.from([content]) : content;
  let failure: EtlError | undefined;
  original.on('error', (error) => {
    failure = fileSystemError(source, error);
    stream.destroy(failure);
  });
  const stream = original.pipe(new PassThrough()).on('error', () => {});
  if (original.errored) throw fileSystemError(source, original.errored);
  try {
    await upload(stream);
  } catch (error) {
    throw failure ?? error;
  } finally {
    original.destroy();
  }
}
