import { createGunzip, createInflateRaw, type Gunzip, type InflateRaw } from 'node:zlib';
import type { Bytes } from '../core/peekable.js';
import type { Cursor } from './cursor.js';

const OPTIONS = { chunkSize: 256 * 1024 };

/** zlib reads concatenated gzip members, but stops at a zero byte after a member. Such padding is skipped here. */
export async function* gunzip(cursor: Cursor): Bytes {
  for (;;) {
    const piece = await cursor.ahead(1);
    if (piece.length === 0) return;
    const start = piece.findIndex((byte) => byte !== 0);
    cursor.skip(start < 0 ? piece.length : start);
    if (start >= 0) yield* inflateWith(createGunzip(OPTIONS), cursor);
  }
}

/** Leaves the cursor just after the compressed data. */
export function inflateRaw(cursor: Cursor): Bytes {
  return inflateWith(createInflateRaw(OPTIONS), cursor);
}

async function* inflateWith(zlib: Gunzip | InflateRaw, cursor: Cursor): Bytes {
  const feeding = feed(zlib, cursor).catch((error: Error) => void zlib.destroy(error));
  try {
    yield* zlib;
    await feeding;
  } catch (error) {
    // A stream's iterator stops at an error, and leaves out the output that is still buffered.
    for (let rest: Buffer | null = zlib.read(); rest; rest = zlib.read()) yield rest;
    throw error;
  }
}

/**
 * Writes one piece at a time, and calls `end` separately.
 * Otherwise zlib would withhold the last output of a truncated file.
 */
async function feed(zlib: Gunzip | InflateRaw, cursor: Cursor): Promise<void> {
  for (;;) {
    const piece = await cursor.ahead(1);
    if (piece.length === 0) break;
    const before = zlib.bytesWritten;
    await new Promise<void>((resolve, reject) => zlib.write(piece, (error) => (error ? reject(error) : resolve())));
    const used = zlib.bytesWritten - before;
    cursor.skip(used);
    if (used < piece.length) return;
  }
  zlib.end();
}
