import { expectInternal } from '../core/library-internals.js';
import type { Bytes } from '../core/peekable.js';
import type { Cursor } from './cursor.js';

/** The reference decoder's C interface. Pointers are offsets into `memory`. */
interface Zstd {
  memory: { buffer: ArrayBuffer };
  malloc(size: number): number;
  free(pointer: number): void;
  ZSTD_createDCtx(): number;
  ZSTD_freeDCtx(context: number): void;
  /** Returns 0 at the end of a frame, a positive number inside a frame, or a negative error code. */
  ZSTD_decompressStream(context: number, output: number, input: number): number;
}

const ZSTD_FUNCTIONS = ['malloc', 'free', 'ZSTD_createDCtx', 'ZSTD_freeDCtx', 'ZSTD_decompressStream'] as const;

const PIECE_BYTES = 128 * 1024;
/** ZSTD_inBuffer and ZSTD_outBuffer are each three words: a pointer, a size and a position. */
const STRUCT_BYTES = 12;

const REASONS = new Map([
  [-16, 'it was packed with a --long window above 128 MB, so pipe it through zstd -dc --long=31'],
  [-22, 'the checksum is wrong'],
  [-32, 'it needs a dictionary'],
]);

let loading: Promise<Zstd> | undefined;

/**
 * Takes the WebAssembly instance from zstddec's private `_init`. The public API will not do: its streaming loop is
 * synchronous, and ignores errors.
 */
async function loadZstd(): Promise<Zstd> {
  const { ZSTDDecoder } = await import('zstddec/stream');
  const decoder = new ZSTDDecoder();
  const originalInit = decoder._init;
  expectInternal(typeof originalInit === 'function', 'zstddec', 'the `_init` method of its decoder');
  let zstd: Zstd | undefined;
  decoder._init = (result): void => {
    originalInit.call(decoder, result);
    zstd = result?.instance?.exports as unknown as Zstd | undefined;
  };
  await decoder.init();
  expectInternal(
    zstd?.memory && ZSTD_FUNCTIONS.every((name) => typeof zstd?.[name] === 'function'),
    'zstddec',
    'the WebAssembly instance that `_init` receives',
  );
  return zstd;
}

export async function* unzstd(cursor: Cursor): Bytes {
  loading ??= loadZstd();
  const zstd = await loading;
  const context = zstd.ZSTD_createDCtx();
  const input = zstd.malloc(2 * (STRUCT_BYTES + PIECE_BYTES));
  const output = input + STRUCT_BYTES + PIECE_BYTES;
  // The memory moves when it grows, so no view of it is kept.
  const struct = (pointer: number): Uint32Array => new Uint32Array(zstd.memory.buffer, pointer, 3);
  const data = (pointer: number, size: number): Buffer => Buffer.from(zstd.memory.buffer, pointer + STRUCT_BYTES, size);
  let inFrame = true;
  try {
    for (;;) {
      const piece = (await cursor.ahead(1)).subarray(0, PIECE_BYTES);
      if (piece.length === 0 && !inFrame) return;
      piece.copy(data(input, piece.length));
      struct(input).set([input + STRUCT_BYTES, piece.length, 0]);
      struct(output).set([output + STRUCT_BYTES, PIECE_BYTES, 0]);
      const status = zstd.ZSTD_decompressStream(context, output, input);
      if (status < 0) throw new Error(REASONS.get(status) ?? 'a block does not decode');
      const produced = struct(output)[2];
      if (piece.length === 0 && produced === 0) throw new Error('unexpected end of file');
      inFrame = status > 0;
      cursor.skip(struct(input)[2]);
      yield Buffer.from(data(output, produced));
    }
  } finally {
    zstd.ZSTD_freeDCtx(context);
    zstd.free(input);
  }
}
