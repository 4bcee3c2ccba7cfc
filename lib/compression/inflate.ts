import { createGunzip, createInflateRaw, type Gunzip, type InflateRaw } from 'node:zlib';
import type { Bytes } from '../core/peekable.js';
import type { Cursor } from './cursor.js';

const OPTIONS = { chunkSize: 256 * 1024 };

/** zlib reads members that follow each other, but takes a zero byte after one for the end of all. */
export async function* gunzip(cursor: Cursor): Bytes {
  for (let piece; (piece = await cursor.ahead(1)).length > 0;) {
    const start = piece.findIndex((byte) => byte !== 0);
    cursor.skip(start < 0 ? piece.length : start);
    if (start >= 0) yield* inflateWith(createGunzip(OPTIONS), cursor);
  }
}

/** Leaves the cursor just behind the compressed data. */
export function inflateRaw(cursor: Cursor): Bytes {
  return inflateWith(createInflateRaw(OPTIONS), cursor);
}

async function* inflateWith(zlib: Gunzip | InflateRaw, cursor: Cursor): Bytes {
  const feeding = feed(zlib, cursor).catch((error: Error) => void zlib.destroy(error));
  try {
    yield* zlib;
    await feeding;
  } catch (error) {
    // A stream's iterator stops at an error, and leaves out what was buffered before it.
    for (let rest; (rest = zlib.read() as Buffer | null);) yield rest;
    throw error;
  }
}

/** Writes one piece at a time. If zlib knew a piece to be the last, it would withhold the output of a truncated one. */
async function feed(zlib: Gunzip | InflateRaw, cursor: Cursor): Promise<void> {
  for (let piece; (piece = await cursor.ahead(1)).length > 0;) {
    const before = zlib.bytesWritten;
    await new Promise<void>((resolve, reject) => zlib.write(piece, (error) => (error ? reject(error) : resolve())));
    const used = zlib.bytesWritten - before;
    cursor.skip(used);
    if (used < piece.length) return;
  }
  zlib.end();
}
