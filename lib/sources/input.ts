import { createReadStream } from 'node:fs';
import { open, readdir, stat } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import type { Readable } from 'node:stream';
import { EtlError, messageOf, systemCode } from '../core/errors.js';
import type { Bytes } from '../core/peekable.js';
import { redactAddress } from '../core/secrets.js';

/** Somewhere that bytes come from. */
export interface Input {
  /** The name of the input in messages and rejects. */
  readonly name: string;
  /** Tells the input from others of the same name, as the absolute path does for a file. */
  readonly location: string;
  /** The size as stored. A pipe has none, and a web server may not send it. */
  readonly size?: number;
  /** When the file was last changed, in milliseconds since 1970, if that is known. */
  readonly modified?: number;
  /** Set for a file on a server. Its `version`, if the server gives one, changes when the content does. */
  readonly remote?: { version: string | undefined };
  /** Set for a file that is followed. Its load is never marked finished, so that the next load resumes it. */
  readonly growth?: Growth;
  /** The bytes as they are stored, from `offset` on. A pipe takes no offset. */
  open(offset?: number): OpenInput;
  /**
   * The regular files in the input's folder that have a wanted name. If only one name is wanted, pass it as `name` too,
   * which saves a listing. A pipe has no folder.
   */
  beside?(wanted: (name: string) => boolean, name?: string): Promise<Input[]>;
}

export interface Growth {
  /** The SHA-256 of the part of the file that is loaded, so that this part need not be read again to verify it. */
  loadedDigest: string | undefined;
  /** The file may be a copy that rotation made before the last lines were written. */
  mayBeOlderCopy: boolean;
}

export interface OpenInput extends Bytes {
  /** Ends the reading with an error, also if it is waiting for data. */
  destroy(): void;
}

const READ_SIZE = 512 * 1024;
const MIN_READ_SIZE = 16 * 1024;

/** A pipe can be read only once, so it cannot be looked up in the ledger before it is loaded. */
export function isPipe({ size, remote }: Input): boolean {
  return size === undefined && !remote;
}

export function streamInput(stream: Readable, name = 'stream'): Input {
  return { name, location: name, open: () => stream };
}

export async function fileInput(path: string): Promise<Input> {
  try {
    const stats = await stat(path);
    return {
      name: path,
      location: resolve(path),
      size: stats.isFile() ? stats.size : undefined,
      modified: stats.mtimeMs,
      open: (offset) => (stats.isFile() ? readFile(path, offset, stats.size) : createReadStream(path)),
      beside: (wanted) => filesIn(dirname(path), wanted),
    };
  } catch (cause) {
    throw cannotOpen(path, cause);
  }
}

export function cannotOpen(path: string, cause: unknown): EtlError {
  const reason = systemCode(cause) === 'ENOENT' ? 'there is no such file.' : `${messageOf(cause)}.`;
  const hint = mayBeMisread(path) ? 'If its name is not UTF-8, rename it.' : 'Check the path.';
  return new EtlError('ETL_NO_INPUT', reason, { position: { source: redactAddress(path) }, hint, cause });
}

/** A listing puts U+FFFD for the bytes of a name that are not UTF-8, and the file cannot be opened by that name. */
export function mayBeMisread(path: string): boolean {
  return path.includes('\uFFFD');
}

/** Links are left out, since they may lead out of the folder. */
async function filesIn(folder: string, wanted: (name: string) => boolean): Promise<Input[]> {
  const entries = await readdir(folder, { withFileTypes: true }).catch(() => []);
  const names = entries.filter((entry) => entry.isFile() && wanted(entry.name)).map(({ name }) => name);
  return Promise.all(names.sort().map((name) => fileInput(join(folder, name))));
}

/** Reads into two buffers in turn, one ahead of the consumer. Fresh buffers would cost more than the reading. */
export function readFile(path: string, position = 0, expectedSize = Infinity): OpenInput {
  const size = Math.min(READ_SIZE, Math.max(MIN_READ_SIZE, expectedSize));
  const closed = new AbortController();
  async function* pieces(): AsyncGenerator<Buffer> {
    const file = await open(path);
    let spare = Buffer.allocUnsafeSlow(size);
    let reading = file.read(Buffer.allocUnsafeSlow(size), 0, size, position);
    try {
      for (;;) {
        const { buffer, bytesRead } = await reading;
        if (bytesRead === 0) return;
        position += bytesRead;
        reading = file.read(spare, 0, size, position);
        reading.catch(() => {});
        spare = buffer;
        yield buffer.subarray(0, bytesRead);
      }
    } finally {
      await file.close();
    }
  }
  const iterator = pieces();
  const destroy = (): void => {
    closed.abort();
    // Lets the generator reach its `finally`. A consumer that asks again must see an error, not a clean end.
    iterator.return(undefined).catch(() => {});
  };
  const next = (): Promise<IteratorResult<Buffer>> =>
    closed.signal.aborted ? Promise.reject(closed.signal.reason) : iterator.next();
  return { destroy, [Symbol.asyncIterator]: () => ({ next }) };
}

/** Gives an error in reading an input the input's name. An error that has no code of ours becomes ETL_CORRUPT. */
export function cannotRead(source: string, cause: unknown): EtlError {
  const ours = cause instanceof EtlError ? cause : undefined;
  const reason = ours?.reason ?? `it cannot be read: ${messageOf(cause)}.`;
  return new EtlError(ours?.code ?? 'ETL_CORRUPT', reason, { position: { source }, hint: ours?.hint, cause });
}
