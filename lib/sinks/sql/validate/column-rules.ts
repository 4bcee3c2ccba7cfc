/** What each stored type holds without rounding, cutting or misreading it. */
import type { Cell } from '../../../core/copy-text.js';
import { formatCount, quoteValue } from '../../../core/errors.js';
import { isJson } from '../../../core/json-text.js';
import { parseList, typedJson } from '../../../core/lists.js';
import type { ColumnSchema, TableSchema, ValueType } from '../../../core/schema.js';
import type { StoredColumn } from '../../../db/stored-table.js';
import { INTEGER_BITS, MICROSECOND_PLACES, type StoredType } from '../../../db/stored-type.js';
import { intervalFits } from './interval-text.js';
import { fieldsOf, itemsOf } from './literals.js';

export interface ValueRule {
  /**
   * A value of at most this many bytes fits without a call of `fits`. With `safePlaces`, this applies only to numbers,
   * and counts the digits before the point.
   */
  safeBytes: number;
  /** The most digits after the point in a number that fits without a call of `fits`. */
  safePlaces?: number;
  /** How the message describes the column. Default: by its type. */
  limit?(text: string): string;
  fits(text: string): boolean;
}

const WHOLE_SECOND_BYTES = 'YYYY-MM-DD hh:mm:ss'.length;
/** The most bytes that one character has in UTF-8. */
const CHARACTER_BYTES = 4;
/** Within the range of a 32-bit float, on either side of the point. */
const SAFE_FLOAT_DIGITS = 30;

/** What the parts of a literal are, until the database reads them. */
const TEXT: ValueType = { type: 'text' };

const FLOAT = /^\s*[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|nan|inf(inity)?)\s*$/i;
const UUID = /^\{?(-*[\da-f]){32}\}?$/i;

/**
 * Returns undefined if every value of the pipeline's column `ours` fits the stored column, or if the stored type has no
 * known limit.
 */
export function columnRule(ours: ColumnSchema, stored: StoredColumn): ValueRule | undefined {
  if (stored.alteredNumber) return jsonRule(ours, stored.alteredNumber);
  if (stored.holdsJson && ours.type === 'text' && !ours.list)
    return { safeBytes: 0, limit: () => 'JSON', fits: isJson };
  const { type } = stored;
  if (!ours.list) return valueRule(ours, type);
  if (type.kind === 'array') return partsRule(parseList, valueRule(ours, type.item));
  if (type.kind !== 'set') return undefined;
  // The items are joined by commas, so these would be split or vanish.
  const isOneMember = (item: Cell): boolean => !!item && !item.includes(',') && !isPosition(item, type);
  return { safeBytes: 0, fits: (list) => parseList(list).every(isOneMember) };
}

/** The rule for a value whose parts must each follow `ofPart`. */
function partsRule(split: (text: string) => Cell[], ofPart: ValueRule | undefined): ValueRule | undefined {
  return ofPart && { safeBytes: 0, fits: (text) => split(text).every((part) => part === null || ofPart.fits(part)) };
}

function compositeRule(fields: StoredType[]): ValueRule {
  const rules = fields.map((field) => valueRule(TEXT, field));
  return {
    safeBytes: 0,
    fits: (text) => fieldsOf(text).every((field, at) => field === null || (rules[at]?.fits(field) ?? true)),
  };
}

/** MySQL takes 2 for the second member, unless a member is named 2. */
function isPosition(text: string, { members }: { members: string[] }): boolean {
  return /^\s*[+-]?\d+\s*$/.test(text) && !members.includes(text.trimEnd());
}

function jsonRule(
  { list, type }: ColumnSchema,
  alteredNumber: (json: string) => string | undefined,
): ValueRule | undefined {
  if (list && type !== 'decimal' && type !== 'float') return undefined;
  const altered = (text: string): string | undefined => alteredNumber(list ? typedJson(parseList(text), type) : text);
  return {
    safeBytes: 0,
    limit: (text) => `JSON that would round the number ${quoteValue(altered(text)!)}; a longtext would keep it`,
    fits: (text) => altered(text) === undefined,
  };
}

function valueRule(ours: ValueType, type: StoredType): ValueRule | undefined {
  switch (type.kind) {
    case 'bit':
      return integerRule(type.bits, true);
    case 'integer': {
      const ourBits = ours.type === 'boolean' ? 1 : (INTEGER_BITS.get(ours.type) ?? Infinity);
      return ourBits <= type.bits && !type.unsigned ? undefined : integerRule(type.bits, type.unsigned);
    }
    case 'float':
      return type.scale === undefined
        ? floatRule(ours, type.singlePrecision)
        : fixedPointRule(type.scale, type.singlePrecision);
    case 'decimal': {
      const wholeDigits = type.precision - type.scale;
      const ourScale = ours.scale ?? 0;
      const alwaysFits = ourScale <= type.scale && (ours.precision ?? Infinity) - ourScale <= wholeDigits;
      return alwaysFits ? undefined : decimalRule(wholeDigits, type.scale);
    }
    case 'unlimitedDecimal':
      return patternRule(ours, FLOAT);
    case 'money':
      return { safeBytes: 0, fits: (text) => fitsMoney(text, type) };
    case 'varchar':
      if ((ours.length ?? Infinity) <= type.length) return undefined;
      return { safeBytes: type.length, fits: (text) => Array.from(text).length <= type.length };
    case 'uuid':
      return patternRule(ours, UUID);
    case 'shortText':
      return { safeBytes: type.bytes, fits: (text) => Buffer.byteLength(text) <= type.bytes };
    case 'year':
      // MySQL takes 24 for the year 2024.
      return { safeBytes: 0, fits: (text) => /^\s*\d{4}\s*$/.test(text) };
    case 'enum':
    case 'set':
      return { safeBytes: 0, fits: (text) => !isPosition(text, type) };
    case 'interval':
      return { safeBytes: 0, fits: (text) => intervalFits(text, type.smallestField, type.places) };
    case 'time': {
      const altered = alteredTimePattern(type);
      return { safeBytes: 0, fits: (text) => /\d/.test(text) && !/\d{4}-\d\d?-\d/.test(text) && !altered.test(text) };
    }
    case 'date':
      if (ours.type === 'date') return undefined;
      // A time of day other than midnight would be dropped.
      return { safeBytes: 0, fits: (text) => mayBeDate(text) && !/[ T](?=\d\d?:).*[1-9]/.test(text) };
    case 'timestamp': {
      if (ours.type === 'date' || (ours.type === 'timestamp' && type.places === MICROSECOND_PLACES)) return undefined;
      const altered = alteredTimePattern(type);
      const safeBytes = ours.type === 'timestamp' ? WHOLE_SECOND_BYTES : 0;
      return { safeBytes, fits: (text) => mayBeDate(text) && !altered.test(text) };
    }
    case 'array':
      return partsRule(itemsOf, valueRule(TEXT, type.item));
    case 'range':
      return partsRule(itemsOf, valueRule(TEXT, type.bound));
    case 'composite':
      return compositeRule(type.fields);
    case 'boolean':
    case 'json':
    case 'text':
    case 'other':
      return undefined;
  }
}

/** The values of a text column must match the pattern. Those of any other column are left to the database. */
function patternRule(ours: ValueType, pattern: RegExp): ValueRule | undefined {
  return ours.type === 'text' ? { safeBytes: 0, fits: (text) => pattern.test(text) } : undefined;
}

/** Limits the bytes of an indexed text column. The text columns of a key share `indexBytes` equally. */
export function indexRule(
  { key, columns }: TableSchema,
  ours: ColumnSchema,
  indexBytes?: number,
): ValueRule | undefined {
  const inKey = key.includes(ours.name);
  if (indexBytes === undefined || ours.type !== 'text' || !(inKey || ours.index)) return undefined;
  const shares = inKey ? columns.slice(0, key.length).filter(({ type }) => type === 'text').length : 1;
  const safeBytes = Math.floor(indexBytes / shares);
  if (CHARACTER_BYTES * (ours.length ?? Infinity) <= safeBytes) return undefined;
  const limit = (): string => `indexed, and so holds at most ${formatCount(safeBytes)} bytes`;
  return { safeBytes, limit, fits: (text) => Buffer.byteLength(text) <= safeBytes };
}

/** Matches a time with more places than the type keeps, with a leap second, or with a zone that the type would drop. */
function alteredTimePattern({ places, zoned }: { places: number; zoned: boolean }): RegExp {
  const offset = zoned ? '' : String.raw`|:\d\d.*([+-]0*:?0*[1-9]|(?<![a-z])(?!(z|utc|gmt|[ap]m|bc|ad)\b)[a-z])`;
  return new RegExp(String.raw`(:\d\d|\d{6})\.\d{${places}}0*[1-9]|:\d\d:60${offset}`, 'i');
}

/** Postgres skips a separator of thousands wherever it is, and so would read `1,5` as 15. */
function fitsMoney(text: string, { scale, decimalMark }: { scale: number; decimalMark: string }): boolean {
  const [whole, fraction = ''] = text.split(decimalMark);
  return !/[.,](?!\d{3}(?!\d)|\d\d,)\d/.test(whole) && !/[1-9]/.test(fraction.slice(scale));
}

/**
 * Databases read many spellings of a date, so this rules out only an ISO date that does not exist, and a date without a
 * whole year, whose parts they would have to guess.
 */
function mayBeDate(text: string): boolean {
  const [, year, month, day] = /^(\d{4})-(\d\d)-(\d\d)/.exec(text)?.map(Number) ?? [];
  if (year === undefined) return /(?<![\d.])(\d{4}|\d{8}|\d{14})(?!\d)|\.\d{4}\s*$|\d{5}-\d\d-|infinity/i.test(text);
  // Leap years repeat every 400 years, and Date.UTC takes the years below 100 for 19xx.
  return new Date(Date.UTC(2000 + (year % 400), month - 1, day)).getUTCMonth() === month - 1;
}

function integerRule(bits: number, unsigned: boolean): ValueRule {
  const fits = (text: string): boolean => {
    const digits = /^\s*([+-]?\d+)(\.0*)?\s*$/.exec(text)?.[1];
    return digits !== undefined && BigInt[unsigned ? 'asUintN' : 'asIntN'](bits, BigInt(digits)) === BigInt(digits);
  };
  return { safeBytes: String(2n ** BigInt(bits - 1)).length - 1, safePlaces: 0, fits };
}

/** A float keeps the nearest value that it has, but that must not be zero or infinity for a number that is neither. */
function floatRule(ours: ValueType, isSingle: boolean): ValueRule | undefined {
  if (ours.type === 'float' && !isSingle) return undefined;
  const fits = (text: string): boolean => {
    const nearest = isSingle ? Math.fround(Number(text)) : Number(text);
    return FLOAT.test(text) && (!/^[^e]*[1-9]/i.test(text) || (nearest !== 0 && Number.isFinite(nearest)));
  };
  return { safeBytes: SAFE_FLOAT_DIGITS, safePlaces: SAFE_FLOAT_DIGITS, fits };
}

/**
 * MySQL rounds a FLOAT(m, d) or a DOUBLE(m, d) to d places. A difference in only the last bits of the binary value does
 * not count as rounding.
 */
function fixedPointRule(places: number, isSingle: boolean): ValueRule {
  const tolerance = isSingle ? 2 ** -23 : 2 ** -51;
  const fits = (text: string): boolean => {
    const rounded = Number(text).toFixed(places);
    const shown = isSingle ? Math.fround(Number(rounded)).toFixed(places) : rounded;
    return (
      FLOAT.test(text) &&
      shown === rounded &&
      Math.abs(Number(text) - Number(rounded)) <= tolerance * Math.abs(Number(text))
    );
  };
  return { safeBytes: 0, fits };
}

function decimalRule(whole: number, places: number): ValueRule {
  const fits = (text: string): boolean => {
    const [, before, after = '', exponent = 0] =
      /^\s*[+-]?(?=\.?\d)(\d*)\.?(\d+)?(?:e([+-]?\d+))?\s*$/i.exec(text) ?? [];
    // Postgres has NaN, and the others refuse it.
    if (before === undefined) return /^nan$/i.test(text);
    const digits = before + after;
    const point = before.length + Number(exponent);
    const first = digits.search(/[1-9]/);
    return first < 0 || (point - first <= whole && digits.replace(/0+$/, '').length - point <= places);
  };
  return { safeBytes: places < 0 ? 0 : whole, safePlaces: places, fits };
}
