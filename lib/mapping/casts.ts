import { isJson } from '../core/json-text.js';
import type { ValueType } from '../core/schema.js';
import type { DecimalMark } from '../core/spelling.js';
import { plainNumber } from './number-notation.js';
import { dateCast, timestampCast } from './temporal.js';

/** Converts a value to the form that every target stores exactly. Returns undefined if the value is not of the type. */
export type Cast = (text: string) => string | undefined;

export interface CastOptions extends ValueType {
  formats?: string[];
  zone?: string;
  decimalMark?: DecimalMark | 'any';
  /** A value that is not of the type, but matches this pattern as a whole, stays as it is written. */
  verbatim?: string;
}

const NUMBER = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d{1,3}))?$/;
const BOOLEANS = new Map([
  ...['true', 't', 'yes', 'y', '1'].map((word) => [word, '1'] as const),
  ...['false', 'f', 'no', 'n', '0'].map((word) => [word, '0'] as const),
]);

/** With `inKey`, equal values must give equal strings, so a decimal loses its trailing zeros. */
export function compileCast(options: CastOptions, inKey = false): Cast {
  const { decimalMark, verbatim } = options;
  const plain = plainCast(options, inKey);
  const cast: Cast = decimalMark === undefined ? plain : (text) => plain(plainNumber(text, decimalMark) ?? '');
  if (verbatim === undefined) return cast;
  const pattern = new RegExp(`^(?:${verbatim})$`);
  return (text) => cast(text) ?? (pattern.test(text) ? text : undefined);
}

function plainCast(options: CastOptions, inKey: boolean): Cast {
  switch (options.type) {
    case 'text':
      return (text) => (fitsLength(text, options.length ?? Infinity) ? text : undefined);
    case 'integer':
      return integerCast(32);
    case 'bigint':
      return integerCast(64);
    case 'decimal':
      return (text) => toDecimal(text, options, inKey);
    case 'float':
      return toFloat;
    case 'boolean':
      return (text) => BOOLEANS.get(text.toLowerCase());
    case 'date':
      return dateCast(options.formats);
    case 'timestamp':
      return timestampCast(options.formats, options.zone);
    case 'json':
      return (text) => (isJson(text) ? text : undefined);
  }
}

export function describeType({ type, length, precision, scale, formats }: CastOptions): string {
  if (type === 'text') return `a text of at most ${length} characters`;
  if (type === 'decimal' && precision !== undefined) return `a decimal(${precision},${scale ?? 0})`;
  if (type === 'decimal' && scale !== undefined) return `a decimal of at most ${scale} places`;
  if (formats?.[0] === 'any') return `a ${type}`;
  if (type === 'date' || type === 'timestamp') return `a ${type} (${formats?.join(' or ') ?? 'ISO 8601'})`;
  if (type === 'json') return 'JSON';
  return type === 'integer' ? 'an integer' : `a ${type}`;
}

/** Databases count code points, whereas `length` counts a surrogate pair as two. */
function fitsLength(text: string, length: number): boolean {
  return text.length <= length || (text.length <= 2 * length && Array.from(text).length <= length);
}

function integerCast(bits: number): Cast {
  return (text) => {
    const digits = /^([+-]?\d{1,40})(?:\.0*)?$/.exec(text)?.[1];
    const value = digits === undefined ? undefined : BigInt(digits);
    return value !== undefined && BigInt.asIntN(bits, value) === value ? String(value) : undefined;
  };
}

function toFloat(text: string): string | undefined {
  const value = NUMBER.test(text) ? Number(text) : NaN;
  const underflows = value === 0 && /^[^eE]*[1-9]/.test(text);
  return Number.isFinite(value) && !underflows ? String(value) : undefined;
}

function toDecimal(text: string, type: ValueType, inKey: boolean): string | undefined {
  const { precision, scale = precision === undefined ? Infinity : 0 } = type;
  const match = NUMBER.exec(text);
  if (!match) return undefined;
  const [, sign, before, after = '', exponent = '0'] = match;
  const point = before.length + Number(exponent);
  const digits = '0'.repeat(Math.max(0, -point)) + (before + after).padEnd(point, '0');
  const whole = digits.slice(0, Math.max(0, point)).replace(/^0+/, '');
  const written = digits.slice(Math.max(0, point));
  const needed = written.replace(/0+$/, '');
  if (needed.length > scale || (precision !== undefined && whole.length > precision - scale)) return undefined;

  const fraction = inKey || written.length > scale ? needed : written;
  return `${sign === '-' && (whole || needed) ? '-' : ''}${whole || '0'}${fraction && `.${fraction}`}`;
}
