/** Turns whatever a program has its data in into the paths, URLs and Node streams that the engine reads. */
import { Readable } from 'node:stream';
import { ReadableStream } from 'node:stream/web';
import { fileURLToPath } from 'node:url';
import { isAnyArrayBuffer } from 'node:util/types';
import { EtlError, messageOf } from '../core/errors.js';
import type { LoadRequest } from '../engine/index.js';

export type Source = string | URL | Readable | ReadableStream | AsyncIterable<Uint8Array | string> | Blob | Bytes;
type Bytes = ArrayBufferView | ArrayBufferLike;

/** The engine takes in a piece before it checks for backpressure, so a large buffer is given as many. */
const PIECE_BYTES = 512 * 1024;

export function inputOf(source: Source): LoadRequest['inputs'][number] {
  if (typeof source === 'string') return source;
  try {
    if (source instanceof URL) return source.protocol === 'file:' ? fileURLToPath(source) : source.href;
    // A stream may fail before its turn. Reading it then reports the error, which must not end the process meanwhile.
    return streamOf(source).on('error', () => {});
  } catch (cause) {
    throw new EtlError('ETL_USAGE', `an input cannot be read: ${messageOf(cause)}.`, {
      hint: 'Give a path, a URL, bytes, or an unread stream of bytes, such as the body of a Response. Records go to writeRecords.',
      cause,
    });
  }
}

export function bufferOf(bytes: Bytes): Buffer {
  return ArrayBuffer.isView(bytes) ? Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength) : Buffer.from(bytes);
}

function streamOf(source: Exclude<Source, string | URL>): Readable {
  if (ArrayBuffer.isView(source) || isAnyArrayBuffer(source)) return Readable.from(piecesOf(bufferOf(source)));
  if (source instanceof Blob) return streamOf(source.stream());
  if (source instanceof ReadableStream) return Readable.fromWeb(source);
  if (!(Symbol.asyncIterator in Object(source))) throw new Error(`it is ${Object.prototype.toString.call(source)}`);
  return 'pipe' in source ? source : Readable.from(source, { highWaterMark: 1 });
}

function* piecesOf(bytes: Buffer): Generator<Buffer> {
  for (let at = 0; at < bytes.length; at += PIECE_BYTES) yield bytes.subarray(at, at + PIECE_BYTES);
}
