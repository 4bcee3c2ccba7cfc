import { EtlError, messageOf } from '../core/errors.js';
import { type Bytes, Peekable } from '../core/peekable.js';
import { bunzip2 } from './bzip2.js';
import { Cursor } from './cursor.js';
import { gunzip } from './inflate.js';
import { unzipAll } from './zip-member.js';
import { unzstd } from './zstd.js';

type Unpack = (cursor: Cursor) => Bytes;

/** Each format has its magic bytes in hex, and either its decoder or a command that the user can unpack it with. */
const FORMATS: [name: string, magic: RegExp, unpack: Unpack | string][] = [
  ['gzip', /^1f8b/, gunzip],
  ['bzip2', /^425a683[1-9](314159265359|177245385090)/, bunzip2],
  ['zstd', /^(28b52ffd|5.2a4d18)/, unzstd],
  ['zip', /^504b(0304|0506)/, unzipAll],
  ['xz', /^fd377a58/, 'xz -dc'],
  ['7z', /^377abcaf/, '7z e -so'],
  ['tar', /^.{514}7573746172(0030|202000)/, 'tar -xOf'],
];

/** Nesting needs a limit, since an archive can be built to contain itself. */
const MAX_LAYERS = 4;
/** The longest magic number ends here: tar's is 8 bytes at offset 257. */
const MAGIC_BYTES = 265;

/** Undoes whatever compression the first bytes announce. Damaged data yields its good bytes, and then throws. */
export async function* decompress(source: Bytes, layers = 0): Bytes {
  const bytes = new Peekable(source);
  let head = await bytes.peek(4);
  if (head.toString('latin1', 0, 3) === 'BZh') head = await bytes.peek(10);
  const hex = head.toString('hex', 0, MAGIC_BYTES);
  const format = FORMATS.find(([, magic]) => magic.test(hex));
  if (!format) return yield* bytes;

  const [name, , unpack] = format;
  if (layers === MAX_LAYERS) throw new EtlError('ETL_CORRUPT', `it is packed more than ${MAX_LAYERS} times over.`);
  if (typeof unpack === 'string') {
    const hint = `Unpack it first, or pipe it in: ${unpack} FILE | etl-stream`;
    throw new EtlError('ETL_CORRUPT', `it is packed with ${name}, which etl-stream does not read.`, { hint });
  }
  yield* decompress(unpacked(name, unpack, bytes), layers + 1);
}

/** Runs a decoder, and reports its errors as ETL_CORRUPT. Errors from reading the source are passed on unchanged. */
export async function* unpacked(name: string, unpack: Unpack, source: Bytes): Bytes {
  try {
    yield* unpack(new Cursor(source));
  } catch (cause) {
    if (cause instanceof EtlError || (cause instanceof Error && 'syscall' in cause)) throw cause;
    const hint = 'A load of a whole copy carries on from here.';
    throw new EtlError('ETL_CORRUPT', `the ${name} data is truncated or damaged: ${messageOf(cause)}.`, {
      hint,
      cause,
    });
  }
}
