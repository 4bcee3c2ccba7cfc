/** Postgres's types for etl-stream's columns, and the reverse for the columns of a source. */
import type { FieldDef } from 'pg';
import type { ColumnSchema, TableSchema } from '../../core/schema.js';
import { quoteStandard } from '../quote.js';
import type { SourceColumn, SourceKind } from '../snapshot.js';

export function columnType(column: ColumnSchema, { key }: TableSchema): string {
  const { name, type, length, precision, scale, zoned, reference, native } = column;
  if (native) return native === 'real' ? 'real' : 'bytea';
  // A key is only compared for equality, and comparing its bytes builds an index several times faster.
  const collation = key.includes(name) || reference?.copied ? ' COLLATE "C"' : '';
  if (type === 'text') return (length ? `varchar(${length})` : 'text') + collation;
  if (type === 'decimal') return precision ? `numeric(${precision}, ${scale ?? 0})` : 'numeric';
  if (type === 'timestamp') return zoned ? 'timestamptz' : 'timestamp';
  if (type === 'float') return 'double precision';
  return type === 'json' ? 'jsonb' : type;
}

/** For each type: its kind, and the type that it is cast to so that Postgres prints it as the row format has it. */
const SOURCE_KINDS: Record<string, [kind: SourceKind, cast?: string]> = {
  int2: ['integer'],
  int4: ['integer'],
  int8: ['bigint'],
  oid: ['bigint'],
  numeric: ['decimal'],
  money: ['decimal', 'numeric'],
  float4: ['real'],
  float8: ['float'],
  bool: ['boolean', 'int'],
  date: ['date'],
  timestamp: ['timestamp'],
  timestamptz: ['timestamp', 'timestamp'],
  json: ['json'],
  jsonb: ['json'],
  bytea: ['binary'],
};
const SEEKABLE = /^(int[248]|numeric|text|varchar|bpchar|uuid|bytea|date|timestamp(tz)?)$/;
/** Postgres adds this number (VARHDRSZ) to the modifier of a type. */
const MODIFIER_OFFSET = 4;

/** `type` is the name in `pg_type` of the field's type, or of its items if it is an array. */
export function sourceColumn({ name, dataTypeModifier }: FieldDef, type: string, isArray: boolean): SourceColumn {
  const quoted = quoteStandard(name);
  const [kind, cast] = Object.hasOwn(SOURCE_KINDS, type) ? SOURCE_KINDS[type] : (['text'] as const);
  const brackets = isArray ? '[]' : '';
  const value = cast ? `${quoted}::${cast}${brackets}` : quoted;
  const column: SourceColumn = {
    name,
    kind,
    zoned: type === 'timestamptz' || undefined,
    dimensions: Number(isArray),
    sql: isArray ? `to_json(${value}::text[])` : value,
    textSql: `${quoted}::text`,
    seekable: !isArray && SEEKABLE.test(type),
    refusesNumberLiterals: type === 'money',
  };
  if (type !== 'numeric' || dataTypeModifier < 0) return column;
  // The precision is in the upper 16 bits. The scale is a signed number in the lowest 11, and may exceed the precision.
  const modifier = dataTypeModifier - MODIFIER_OFFSET;
  const digits = modifier >> 16;
  const scale = (modifier << 21) >> 21;
  return { ...column, precision: Math.max(digits - Math.min(scale, 0), scale), scale: Math.max(scale, 0) };
}
