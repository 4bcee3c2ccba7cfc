/** Scalar values in a job's text files: which type a string suggests, and whether it fits a given type. */
import { type DataType, MAX_DECIMAL_DIGITS, TEXT_TYPE } from '../../db/duckdb/data-type.js';
import { compileCast } from '../../mapping/casts.js';
import { dateCast, timestampCast } from '../../mapping/temporal.js';
import type { SparkOptions } from '../formats/spark-options.js';

/** Returns the string that DuckDB casts to the same value, or undefined if the input does not fit the type. */
export type TextConverter = (text: string) => string | undefined;

export interface ScalarOptions {
  date: TextConverter;
  timestamp: TextConverter;
  /** Like `timestamp`, but ignores `timeZone`, which would move some times to another day. Used for DATE columns. */
  localTimestamp: TextConverter;
  /** The spellings of NaN and the infinities. */
  specials: Map<string, string>;
  /** Numbers are written as `1.234,5`. */
  decimalComma?: boolean;
}

/** The types seen in a field's values, as bits. The order matters: the code compares them with `<`. */
export const enum SeenType {
  Integer = 1,
  Bigint = 2,
  /** An integer too large for 64 bits, which a decimal can hold. */
  Huge = 4,
  Double = 8,
  Boolean = 16,
  Date = 32,
  Timestamp = 64,
  Text = 128,
}

const WHOLE = /^[-+]?\d+$/;
const NUMBER = /^[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?$/i;
/** A number with a decimal comma. As in a load, points separate thousands only if a comma follows them. */
const COMMA_NUMBER = /^[-+]?(?:(?:\d+|\d{1,3}(?:\.\d{3})+),\d+|\d{1,3}(?:\s\d{3})+(?:,\d+)?)$/;
const BOOLEAN = /^(?:true|false)$/i;
const BITS = { tinyint: 8, smallint: 16, integer: 32, bigint: 64 };
const MAX_FLOAT = 3.4028234e38;
/** A JS number holds every integer with up to this many digits exactly. */
const SAFE_DIGITS = 15;
const withoutExponent = compileCast({ type: 'decimal' });

export function scalarOptions(options: SparkOptions): ScalarOptions {
  const dateFormat = options.text('dateFormat');
  const timestampFormat = options.text('timestampFormat');
  const formats = (...given: (string | undefined)[]): string[] => [...given.flatMap((each) => each ?? []), 'iso'];
  const specials = new Map([
    ...['Infinity', '-Infinity'].map((word) => [word, word] as const),
    [options.text('nanValue') ?? 'NaN', 'NaN'],
    [options.text('positiveInf') ?? 'Inf', 'Infinity'],
    [options.text('negativeInf') ?? '-Inf', '-Infinity'],
  ]);
  const timestampIn = (zone?: string): TextConverter => timestampCast(formats(timestampFormat, dateFormat), zone);
  const timestamp = timestampIn(options.text('timeZone'));
  return { date: dateCast(formats(dateFormat)), timestamp, localTimestamp: timestampIn(), specials };
}

/** Trims a value. With `decimalComma`, also rewrites `1.234,5` as `1234.5`. */
export function plainText(written: string, { decimalComma }: ScalarOptions): string {
  const text = written.trim();
  return decimalComma && COMMA_NUMBER.test(text) ? text.replace(/[.\s]/g, '').replace(',', '.') : text;
}

export function classifyScalar(text: string, { date, timestamp, specials }: ScalarOptions): SeenType {
  if (WHOLE.test(text)) {
    if (fits(text, 32)) return SeenType.Integer;
    if (fits(text, 64)) return SeenType.Bigint;
    return text.length <= MAX_DECIMAL_DIGITS ? SeenType.Huge : SeenType.Text;
  }
  if (NUMBER.test(text) || specials.has(text)) return SeenType.Double;
  if (BOOLEAN.test(text)) return SeenType.Boolean;
  if (date(text)) return SeenType.Date;
  return timestamp(text) ? SeenType.Timestamp : SeenType.Text;
}

/** The narrowest type that holds all the `SeenType` bits in `seen`. `digits` is the length of the longest integer. */
export function typeFor(seen: number, digits: number): DataType {
  if (seen === 0) return TEXT_TYPE;
  if (seen === SeenType.Integer) return { kind: 'integer' };
  if (seen < SeenType.Huge) return { kind: 'bigint' };
  if (seen < SeenType.Double) return { kind: 'decimal', precision: digits, scale: 0 };
  if (seen < SeenType.Boolean) return { kind: 'double' };
  if (seen === SeenType.Boolean) return { kind: 'boolean' };
  if (seen === SeenType.Date) return { kind: 'date' };
  return (seen & ~SeenType.Date) === SeenType.Timestamp ? { kind: 'timestamp' } : TEXT_TYPE;
}

export function converter(type: DataType, style: ScalarOptions): TextConverter {
  switch (type.kind) {
    case 'tinyint':
    case 'smallint':
    case 'integer':
    case 'bigint': {
      const bits = BITS[type.kind];
      return (text) => (WHOLE.test(text) && fits(text, bits) ? text : undefined);
    }
    case 'float':
    case 'double': {
      const largest = type.kind === 'float' ? MAX_FLOAT : Number.MAX_VALUE;
      return (text) => (NUMBER.test(text) && Math.abs(Number(text)) <= largest ? text : style.specials.get(text));
    }
    case 'decimal': {
      const integerDigits = type.precision - type.scale;
      // Matches a number that has too many digits before the point, or will have after rounding.
      const tooLarge = new RegExp(`^[-+]?0*([1-9]\\d{${integerDigits}}|9{${integerDigits}}\\.9{${type.scale}}[5-9])`);
      return (text) => {
        const plain = /e/i.test(text) ? withoutExponent(text) : text;
        return plain !== undefined && NUMBER.test(plain) && !tooLarge.test(plain) ? plain : undefined;
      };
    }
    case 'boolean':
      return (text) => (BOOLEAN.test(text) || text === '1' || text === '0' ? text : undefined);
    case 'date':
      return (text) => style.date(text) ?? style.localTimestamp(text)?.slice(0, 10);
    case 'blob':
      return (text) => Buffer.from(text).toString('hex').replace(/../g, '\\\\x$&');
    default:
      return style.timestamp;
  }
}

function fits(whole: string, bits: number): boolean {
  if (whole.length > SAFE_DIGITS) return BigInt.asIntN(bits, BigInt(whole)) === BigInt(whole);
  return Number(whole) < 2 ** (bits - 1) && Number(whole) >= -(2 ** (bits - 1));
}
