/** What the types of stored columns hold, so that no code outside `db/` has to read a type's name. */
import type { ColumnType } from '../core/schema.js';

/** `places` are the digits that a type keeps of a fraction of a second. */
export type TypeDetails =
  | { kind: 'array'; item: StoredType }
  /** A range, or a multirange. */
  | { kind: 'range'; bound: StoredType }
  | { kind: 'composite'; fields: StoredType[] }
  | { kind: 'integer'; bits: number; unsigned: boolean }
  /** MySQL's BIT: an unsigned number, but a string that is written to it is taken for the bits themselves. */
  | { kind: 'bit'; bits: number }
  /** With a `scale`, MySQL's FLOAT(m, d) or DOUBLE(m, d), which rounds to that many places. */
  | { kind: 'float'; singlePrecision: boolean; scale?: number }
  /** The scale may be negative, or exceed the precision. */
  | { kind: 'decimal'; precision: number; scale: number }
  /** Postgres's `numeric` without a precision. */
  | { kind: 'unlimitedDecimal' }
  | { kind: 'money'; scale: number; decimalMark: string }
  /** CHAR or VARCHAR, with the most characters that it holds. */
  | { kind: 'varchar'; length: number }
  /** Postgres's `name` and `"char"`, which cut a longer value without an error. */
  | { kind: 'shortText'; bytes: number }
  | { kind: 'enum' | 'set'; members: string[] }
  | { kind: 'interval'; smallestField: string; places: number }
  | { kind: 'time' | 'timestamp'; places: number; zoned: boolean }
  /** The database itself refuses what a `text` or an `other` cannot hold. Only for `text` is '' a value. */
  | { kind: 'boolean' | 'date' | 'year' | 'uuid' | 'json' | 'text' | 'other' };

export type StoredType = TypeDetails & {
  /** The closest of etl-stream's own types, which inference uses for a column that exists already. */
  nearest: ColumnType;
  /** A pattern for the values that this type holds and `nearest` does not, such as NaN. */
  verbatim?: string;
};

/** The widths of the integer types, by their names in SQL. */
export const INTEGER_BITS = new Map([
  ['tinyint', 8],
  ['smallint', 16],
  ['mediumint', 24],
  ['int', 32],
  ['integer', 32],
  ['bigint', 64],
  ['hugeint', 128],
]);

/** The places of a second that a type keeps unless it says otherwise. */
export const MICROSECOND_PLACES = 6;

/** For the databases whose floats may be other than finite. */
export const NOT_FINITE = 'NaN|nan|[+-]?(Infinity|infinity|Inf|inf)';

export function storedType(details: TypeDetails): StoredType {
  return { ...details, nearest: nearestTo(details) };
}

function nearestTo(type: TypeDetails): ColumnType {
  switch (type.kind) {
    case 'integer':
      return type.bits + Number(type.unsigned) > 64 ? 'decimal' : 'bigint';
    case 'bit':
      return type.bits === 1 ? 'boolean' : nearestTo({ kind: 'integer', bits: type.bits, unsigned: true });
    case 'unlimitedDecimal':
      return 'decimal';
    case 'boolean':
    case 'decimal':
    case 'float':
    case 'date':
    case 'timestamp':
    case 'json':
      return type.kind;
    default:
      return 'text';
  }
}

/** The type of the items, for a column that holds a list. */
export function itemTypeOf(type: StoredType): StoredType | undefined {
  if (type.kind === 'set') return storedType({ kind: 'text' });
  return type.kind === 'array' ? type.item : undefined;
}

export function holdsEmptyString(type: StoredType): boolean {
  if (type.kind === 'enum') return type.members.includes('');
  return ['text', 'varchar', 'shortText', 'set'].includes(type.kind);
}

export function holdsInstants(type: StoredType): boolean {
  return type.kind === 'timestamp' && type.zoned;
}

/** Whether a default such as `now()` may give the column a value that depends on the session's zone. */
export function mayHoldLocalTime(type: StoredType): boolean {
  return !holdsInstants(type) && type.kind !== 'uuid' && type.kind !== 'boolean';
}

/** The strings in single quotes, in which a quote is doubled. */
export function quotedMembers(sqlType: string): string[] {
  return Array.from(sqlType.matchAll(/'((?:[^']|'')*)'/g), ([, member]) => member.replaceAll("''", "'"));
}

/** Splits `timestamp(3) with time zone` into the name `timestamp with time zone` and its numbers. */
export function splitTypeName(sqlType: string): { name: string; size?: number; scale?: number } {
  const [modifier = '', size, scale] = /\((\d+)(?:, ?(-?\d+))?\)/.exec(sqlType) ?? [];
  const numberOf = (digits: string | undefined): number | undefined => (digits ? Number(digits) : undefined);
  return { name: sqlType.replace(modifier, '').toLowerCase(), size: numberOf(size), scale: numberOf(scale) };
}
