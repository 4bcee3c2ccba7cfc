import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { EtlError, messageOf, systemCode } from '../core/errors.js';
import { type Bytes, Peekable } from './peek.js';

/** Undoes whatever compression the first bytes announce. */
export async function* decompress(source: Bytes): Bytes {
  const bytes = new Peekable(source);
  const magic = await bytes.peek(2);
  if (magic[0] !== 0x1f || magic[1] !== 0x8b) return yield* bytes;
  try {
    yield* pipeline(copies(bytes), createGunzip({ chunkSize: 256 * 1024 }), () => {});
  } catch (cause) {
    if (!systemCode(cause).startsWith('Z_')) throw cause;
    const hint = 'Run the same command on a whole copy to carry on from here.';
    throw new EtlError('ETL_CORRUPT', `the gzip data is truncated or damaged: ${messageOf(cause)}.`, { hint, cause });
  }
}

/** For a stream, which may hold on to what it is given. */
async function* copies(bytes: Bytes): Bytes {
  for await (const piece of bytes) yield Buffer.from(piece);
}
