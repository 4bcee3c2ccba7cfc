import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { resolve } from 'node:path';
import type { Readable } from 'node:stream';
import { EtlError, messageOf, systemCode } from '../core/errors.js';

/** Somewhere that bytes come from. */
export interface Input {
  /** What messages and rejects call it. */
  readonly name: string;
  /** Tells it from other inputs of the same name, as the absolute path does for a file. */
  readonly location: string;
  /** The size as stored. An input that has one can be opened again, and so be recognised before it is read. */
  readonly size?: number;
  open(): AsyncIterable<Buffer> & { destroy(): void };
}

const READ_SIZE = 256 * 1024;

export function streamInput(stream: Readable, name = 'stdin'): Input {
  return { name, location: name, open: () => stream };
}

export async function fileInput(path: string): Promise<Input> {
  try {
    const stats = await stat(path);
    return {
      name: path,
      location: resolve(path),
      size: stats.isFile() ? stats.size : undefined,
      open: () => createReadStream(path, { highWaterMark: READ_SIZE }),
    };
  } catch (cause) {
    const reason = systemCode(cause) === 'ENOENT' ? 'there is no such file.' : messageOf(cause);
    throw new EtlError('ETL_NO_INPUT', reason, { position: { source: path }, hint: 'Check the path.', cause });
  }
}
