import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { crc32, inflateRawSync } from 'node:zlib';
import avsc, { type Type } from 'avsc';
import { Cursor } from '../../compression/cursor.js';
import { decompress } from '../../compression/decompress.js';
import { EtlError, messageOf } from '../../core/errors.js';
import { MEGABYTE } from '../../core/limits.js';
import type { Bytes } from '../../core/peekable.js';
import type { ContainerRows } from '../container-rows.js';
import { avroType, jsonWriter } from './avro-values.js';

const MAX_BLOCK_BYTES = 512 * MEGABYTE;
const SYNC_BYTES = 16;
const ROWS_IN_BATCH = 2048;
const LONG = avsc.Type.forSchema('long');
const METADATA = avsc.Type.forSchema({ type: 'map', values: 'bytes' });

/** For the codecs that `decompress` recognises by their magic bytes. */
async function decompressBlock(block: Buffer): Promise<Buffer> {
  async function* copies(): Bytes {
    for await (const piece of decompress(Readable.from([block]))) yield Buffer.from(piece);
  }
  return buffer(copies());
}

const CODECS: Record<string, (block: Buffer) => Buffer | Promise<Buffer>> = {
  null: (block) => block,
  deflate: (block) => inflateRawSync(block, { maxOutputLength: MAX_BLOCK_BYTES }),
  async snappy(block) {
    const plain = (await import('snappyjs')).default.uncompress(block.subarray(0, -4), MAX_BLOCK_BYTES);
    if (crc32(plain) !== block.readUInt32BE(block.length - 4)) throw new Error('a checksum is wrong');
    return Buffer.from(plain.buffer, plain.byteOffset, plain.length);
  },
  zstandard: decompressBlock,
  bzip2: decompressBlock,
};

/**
 * Reads an Avro container file. avsc's file decoder does not notice truncation, so the blocks are read here and avsc
 * only decodes the values.
 */
export async function readAvro(
  source: Bytes,
  forDuckdb = false,
): Promise<ContainerRows & { fields: { name: string; type: Type }[] }> {
  const cursor = new Cursor(source);
  try {
    if ((await cursor.take(4)).toString('latin1') !== 'Obj\x01') throw new Error('it does not start as Avro does');
    const metadata = await decodeNext<Record<string, Buffer | undefined>>(cursor, METADATA);
    const sync = await cursor.take(SYNC_BYTES);
    const codec = metadata['avro.codec']?.toString() ?? 'null';
    if (!Object.hasOwn(CODECS, codec)) {
      throw new EtlError('ETL_CORRUPT', `the Avro codec ${codec} is not supported.`, {
        hint: `These are: ${Object.keys(CODECS).join(', ')}.`,
      });
    }
    const type = avroType(JSON.parse(String(metadata['avro.schema'])), true);
    const write = jsonWriter(type, forDuckdb);
    const isRecord = type instanceof avsc.types.RecordType;
    const fields = isRecord ? type.fields : [{ name: 'value', type }];
    const toRow = isRecord ? write : (value: unknown): string => `{"value":${write(value)}}`;
    return {
      fields,
      names: fields.map(({ name }) => name),
      batches: rowsIn(blocks(cursor, sync, CODECS[codec]), type, toRow),
    };
  } catch (error) {
    throw damaged(error);
  }
}

async function* blocks(
  cursor: Cursor,
  sync: Buffer,
  unpack: (typeof CODECS)[string],
): AsyncGenerator<[number, Buffer]> {
  while ((await cursor.ahead(1)).length > 0) {
    const count = await decodeNext<number>(cursor, LONG);
    const size = await decodeNext<number>(cursor, LONG);
    if (size < 0 || size > MAX_BLOCK_BYTES || count > MAX_BLOCK_BYTES)
      throw new Error('a block has an impossible size');
    const block = await cursor.take(size);
    if (!sync.equals(await cursor.take(SYNC_BYTES))) throw new Error('a block does not end where it should');
    yield [count, await unpack(block)];
  }
}

async function* rowsIn(
  source: AsyncIterable<[number, Buffer]>,
  type: Type,
  toRow: (value: unknown) => string,
): AsyncGenerator<string[]> {
  try {
    for await (const [count, block] of source) {
      const rows = [];
      let at = 0;
      for (let index = 0; index < count; index++) {
        const { value, offset } = type.decode(block, at);
        if (offset < 0) throw new Error('a block ends inside a record');
        at = offset;
        rows.push(toRow(value));
        if (rows.length === ROWS_IN_BATCH) yield rows.splice(0);
      }
      if (at < block.length) throw new Error('a block holds more than its records');
      yield rows;
    }
  } catch (error) {
    throw damaged(error);
  }
}

async function decodeNext<Value>(cursor: Cursor, type: Type): Promise<Value> {
  for (let wanted = 16; ; wanted *= 4) {
    const bytes = await cursor.ahead(wanted);
    const { value, offset } = type.decode(bytes, 0);
    if (offset >= 0) {
      cursor.skip(offset);
      return value as Value;
    }
    if (bytes.length < wanted || wanted > MAX_BLOCK_BYTES) throw new Error('unexpected end of file');
  }
}

function damaged(cause: unknown): EtlError {
  if (cause instanceof EtlError) return cause;
  return new EtlError('ETL_CORRUPT', `the Avro data is truncated or damaged: ${messageOf(cause)}.`, { cause });
}
