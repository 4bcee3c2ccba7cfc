/** Parses the type names that databases report, so that no other code has to read one. */
import type { ColumnType } from '../core/schema.js';

/** What a stored type holds. `places` are the digits that it keeps of a fraction of a second. */
type TypeDetails =
  | { kind: 'array'; item: StoredType }
  | { kind: 'integer'; bits: number; unsigned: boolean }
  /** MySQL's BIT: an unsigned number, but a string that is written to it is taken for the bits themselves. */
  | { kind: 'bit'; bits: number }
  /** With a `scale`, MySQL's FLOAT(m, d) or DOUBLE(m, d), which rounds to that many places. */
  | { kind: 'float'; singlePrecision: boolean; scale?: number }
  | { kind: 'decimal'; precision: number; scale: number }
  /** Postgres's `numeric` without a precision. */
  | { kind: 'unlimitedDecimal' }
  | { kind: 'money'; scale: number }
  /** CHAR or VARCHAR, with the most characters that it holds. */
  | { kind: 'varchar'; length: number }
  /** An ENUM or a SET, with its members in lower case. A member that contains `'` is misread as two. */
  | { kind: 'enum'; members: string[] }
  /** An interval that is limited to some fields or places. */
  | { kind: 'interval'; smallestField: string; places: number }
  | { kind: 'time' | 'timestamp'; places: number; zoned: boolean }
  /** `name` is Postgres's type for identifiers. `other` has no limit that etl-stream knows of. */
  | { kind: 'date' | 'year' | 'uuid' | 'name' | 'other' };

export type StoredType = TypeDetails & {
  /** The closest of etl-stream's own types, which inference uses for a column that exists already. */
  nearest: ColumnType;
};

/** The widths of the integer types, by their names in SQL. */
export const INTEGER_BITS = new Map([
  ['tinyint', 8],
  ['smallint', 16],
  ['mediumint', 24],
  ['int', 32],
  ['integer', 32],
  ['bigint', 64],
]);

/** The places of a second that a type keeps unless it says otherwise. */
export const MICROSECOND_PLACES = 6;

/** The first pattern that matches counts, and any other type is text. */
const NEAREST: [sqlType: RegExp, type: ColumnType][] = [
  [/^(bool|tinyint\(1\))/, 'boolean'],
  [/^(u?hugeint|ubigint|bigint.*unsigned|numeric|decimal)/, 'decimal'],
  [/^u?(tiny|small|medium|big)?int(eger)?\b/, 'bigint'],
  [/^(double|float|real)/, 'float'],
  [/^date$/, 'date'],
  [/^(timestamp|datetime)/, 'timestamp'],
  [/^json/, 'json'],
];

const ARRAY_SUFFIX = /\[\d*\]$/;
/** The words of a type's name, and up to two numbers in parentheses. A name may have digits, as `int4range` has. */
const NAME_AND_NUMBERS = /^([a-z\d ]*[a-z\d])(?:\((\d+)(?:, ?(\d+))?\))?/;

/** `moneyScale` gives the places of Postgres's `money`, which depend on the server's locale. */
export function parseStoredType(sqlType: string, moneyScale = 0): StoredType {
  if (ARRAY_SUFFIX.test(sqlType)) {
    return { kind: 'array', item: parseStoredType(sqlType.replace(ARRAY_SUFFIX, ''), moneyScale), nearest: 'text' };
  }
  const text = sqlType.toLowerCase();
  return { ...detailsOf(text, moneyScale), nearest: NEAREST.find(([pattern]) => pattern.test(text))?.[1] ?? 'text' };
}

function detailsOf(text: string, moneyScale: number): TypeDetails {
  const [, name = '', ...numbers] = NAME_AND_NUMBERS.exec(text) ?? [];
  const [size, scale] = numbers.map((digits) => (digits === undefined ? undefined : Number(digits)));
  const bits = INTEGER_BITS.get(name.replace(/ unsigned.*/, ''));
  if (bits) return { kind: 'integer', bits, unsigned: text.includes('unsigned') };

  switch (name) {
    case 'real':
    case 'double precision':
      return { kind: 'float', singlePrecision: name === 'real' };
    case 'float':
    case 'double':
      return { kind: 'float', singlePrecision: name === 'float', scale };
    case 'numeric':
    case 'decimal':
      if (size !== undefined) return { kind: 'decimal', precision: size, scale: scale ?? 0 };
      return { kind: name === 'numeric' ? 'unlimitedDecimal' : 'other' };
    case 'money':
      return { kind: 'money', scale: moneyScale };
    case 'character varying':
    case 'character':
    case 'varchar':
    case 'char':
      return size === undefined ? { kind: 'other' } : { kind: 'varchar', length: size };
    case 'enum':
    case 'set':
      return { kind: 'enum', members: Array.from(text.matchAll(/'([^']*)'/g), ([, member]) => member) };
    case 'date':
    case 'year':
    case 'uuid':
    case 'name':
      return { kind: name };
  }

  const places = size ?? MICROSECOND_PLACES;
  if (name === 'interval') {
    return size === undefined ? { kind: 'other' } : { kind: 'interval', smallestField: 'second', places };
  }
  if (name.startsWith('interval')) return { kind: 'interval', smallestField: name.split(' ').at(-1)!, places };
  const zoned = text.includes('with time');
  if (/^time\b/.test(name)) return { kind: 'time', places, zoned };
  if (/^(timestamp|datetime)/.test(name)) return { kind: 'timestamp', places, zoned };
  return { kind: 'other' };
}
