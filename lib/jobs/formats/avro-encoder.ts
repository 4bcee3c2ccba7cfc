/** Converts a job's column types to an Avro schema, and DuckDB's rows to Avro records. */
import type { Duplex } from 'node:stream';
import { crc32, deflateRaw } from 'node:zlib';
import { type DuckDBDataChunk, JSDuckDBValueConverter } from '@duckdb/node-api';
import avsc from 'avsc';
import snappy from 'snappyjs';
import { EtlError, quoteValue } from '../../core/errors.js';
import type { Column, DataType, ScalarKind } from '../../db/duckdb/data-type.js';
import { mapLeaves } from '../../db/duckdb/value-sql.js';
import { avroType } from '../../formats/avro/avro-values.js';

type Convert = (value: unknown) => unknown;

const SCHEMAS: Record<ScalarKind, unknown> = {
  ...{ varchar: 'string', boolean: 'boolean', tinyint: 'int', smallint: 'int', integer: 'int', bigint: 'long' },
  ...{ float: 'float', double: 'double', blob: 'bytes', date: { type: 'int', logicalType: 'date' } },
  timestamp: { type: 'long', logicalType: 'timestamp-micros' },
  timestamptz: { type: 'long', logicalType: 'timestamp-micros' },
};

/** A byte holds log10(256) decimal digits, which is a little more than this. */
const DIGITS_PER_BYTE = 2.4;

const CODECS: avsc.CodecOptions = {
  null: (block, done) => done(null, block),
  deflate: (block, done) => deflateRaw(block, done),
  snappy(block, done) {
    const checksum = Buffer.alloc(4);
    checksum.writeUInt32BE(crc32(block));
    done(null, Buffer.concat([snappy.compress(block), checksum]));
  },
};

/** SQL for a value in the form that `avroEncoder` takes. */
export function avroValue(value: string, type: DataType): string {
  return mapLeaves(value, type, (leaf, { kind }) => {
    if (kind === 'date') return `CAST(${leaf} - DATE '1970-01-01' AS INTEGER)`;
    if (kind === 'decimal') return `replace(CAST(${leaf} AS VARCHAR), '.', '')`;
    return kind.startsWith('timestamp') ? `epoch_us(${leaf})` : leaf;
  });
}

export function avroEncoder(
  fields: Column[],
  name: string,
  compression: string,
): { stream: Duplex; toRecords(chunk: DuckDBDataChunk): unknown[] } {
  const schema = schemaOf({ kind: 'struct', fields }, name);
  // avsc takes the file header's schema from the type, and would leave out the logical types.
  const type = Object.create(avroType(schema, false), { getSchema: { value: () => schema } }) as avsc.Type;
  const codec = Object.hasOwn(CODECS, compression) ? compression : 'null';
  const converters = fields.map((field) => converterOf(field.type));
  const toRecord = (row: unknown[]): unknown =>
    Object.fromEntries(fields.map((field, at) => [field.name, converters[at](row[at])]));
  return {
    stream: new avsc.streams.BlockEncoder(type, { codec, codecs: CODECS, writeHeader: 'always' }),
    toRecords: (chunk) => chunk.convertRows(JSDuckDBValueConverter).map(toRecord),
  };
}

/** The Avro schema of a type, in which every nested value is nullable. `name` is the full name to give a record. */
function schemaOf(type: DataType, name: string): unknown {
  switch (type.kind) {
    case 'decimal':
      return { type: 'bytes', logicalType: 'decimal', precision: type.precision, scale: type.scale };
    case 'list':
      return { type: 'array', items: ['null', schemaOf(type.item, name)] };
    case 'map':
      return { type: 'map', values: ['null', schemaOf(type.value, name)] };
    case 'struct': {
      const invalidName = [...name.split('.'), ...type.fields.map((field) => field.name)].find(
        (each) => !/^[A-Za-z_]\w*$/.test(each),
      );
      if (invalidName !== undefined) {
        throw new EtlError('ETL_JOB', `${quoteValue(invalidName)} cannot be a name in Avro.`, {
          hint: 'Rename it, with letters, digits and _.',
        });
      }
      const fields = type.fields.map((field) => ({
        name: field.name,
        type: ['null', schemaOf(field.type, `${name}.${field.name}_record`)],
        default: null,
      }));
      return { type: 'record', name, fields };
    }
    default:
      return SCHEMAS[type.kind];
  }
}

function converterOf(type: DataType): Convert {
  const unlessNull =
    (convert: (value: never) => unknown): Convert =>
    (value) =>
      value === null ? null : convert(value as never);
  switch (type.kind) {
    case 'blob':
      return unlessNull((bytes: Uint8Array) => Buffer.from(bytes));
    case 'decimal':
      return unlessNull((unscaled: string) => {
        // Avro stores the unscaled value as a big-endian two's complement. The extra byte is for the sign.
        const size = Math.ceil(unscaled.length / DIGITS_PER_BYTE) + 1;
        const hex = BigInt.asUintN(8 * size, BigInt(unscaled)).toString(16);
        return Buffer.from(hex.padStart(2 * size, '0'), 'hex');
      });
    case 'list': {
      const item = converterOf(type.item);
      return unlessNull((items: unknown[]) => items.map(item));
    }
    case 'map': {
      const each = converterOf(type.value);
      return unlessNull((entries: { key: string; value: unknown }[]) =>
        Object.fromEntries(entries.map(({ key, value }) => [key, each(value)])),
      );
    }
    case 'struct': {
      const fields = type.fields.map(({ name, type: fieldType }) => ({ name, convert: converterOf(fieldType) }));
      return unlessNull((record: Record<string, unknown>) =>
        Object.fromEntries(fields.map(({ name, convert }) => [name, convert(record[name])])),
      );
    }
    default:
      return (value) => value;
  }
}
