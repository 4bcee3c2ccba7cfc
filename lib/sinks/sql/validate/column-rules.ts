/** What each stored type holds without rounding, cutting or misreading it. */
import { formatCount, quoteValue } from '../../../core/errors.js';
import { parseList, typedJson } from '../../../core/lists.js';
import type { ColumnSchema, TableSchema } from '../../../core/schema.js';
import type { StoredColumn } from '../../../db/stored-table.js';
import { isArray } from '../write/list-columns.js';
import { intervalFits } from './interval-text.js';

export interface ValueRule {
  /** Texts of at most this many bytes fit. With `safePlaces`, numbers with so many digits around their point do. */
  safeBytes: number;
  safePlaces?: number;
  /** What the message says of the column, in place of its type. */
  limit?(text: string): string;
  fits(text: string): boolean;
}

const INTEGER_BITS: Record<string, number> = {
  tinyint: 8,
  smallint: 16,
  mediumint: 24,
  int: 32,
  integer: 32,
  bigint: 64,
};

/** Postgres cuts a `name` to this length. */
const NAME_BYTES = 63;

const FLOAT = /^\s*[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|nan|inf(inity)?)\s*$/i;
/** What a text must look like to be of these types. */
const SHAPES: Record<string, RegExp> = {
  real: FLOAT,
  float: FLOAT,
  double: FLOAT,
  'double precision': FLOAT,
  numeric: FLOAT,
  uuid: /^\{?(-*[\da-f]){32}\}?$/i,
};

/** Nothing where every value of our column fits the stored type, or the type is not one that we know. */
export function columnRule(ours: ColumnSchema, stored: StoredColumn): ValueRule | undefined {
  if (stored.alteredNumber) return jsonRule(ours, stored.alteredNumber);
  if (stored.holdsJson && ours.type === 'text' && !ours.list)
    return { safeBytes: 0, limit: () => 'JSON', fits: isJson };
  if (!ours.list) return valueRule(ours, stored);
  const itemType = stored.sqlType.replace(/\[\d*\]$/, '');
  const ofItem = isArray(stored) ? valueRule(ours, { ...stored, sqlType: itemType }) : undefined;
  return (
    ofItem && { safeBytes: 0, fits: (list) => parseList(list).every((item) => item === null || ofItem.fits(item)) }
  );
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

function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

function valueRule(ours: ColumnSchema, stored: StoredColumn): ValueRule | undefined {
  const sqlType = stored.sqlType.toLowerCase();
  const [, base, size, scale] = /^([a-z ]*[a-z])(?:\((\d+)(?:, ?(\d+))?\))?/.exec(sqlType) ?? [];
  if (sqlType.endsWith(']')) return undefined;
  if (stored.bits) return integerRule(stored.bits, true);
  const bits = INTEGER_BITS[base?.replace(/ unsigned.*/, '')];
  if (bits) {
    const unsigned = sqlType.includes('unsigned');
    const ourBits = ours.type === 'boolean' ? 1 : INTEGER_BITS[ours.type];
    return ourBits <= bits && !unsigned ? undefined : integerRule(bits, unsigned);
  }
  if (/^(float|double)$/.test(base) && scale) return fixedPointRule(Number(scale), base === 'float');
  if (/^(numeric|decimal)$/.test(base) && size) {
    const [places, whole] = [Number(scale ?? 0), Number(size) - Number(scale ?? 0)];
    const ourPlaces = ours.scale ?? 0;
    return ourPlaces <= places && (ours.precision ?? Infinity) - ourPlaces <= whole
      ? undefined
      : decimalRule(whole, places);
  }
  if (/^(character varying|character|varchar|char)$/.test(base) && size && (ours.length ?? Infinity) > Number(size)) {
    return { safeBytes: Number(size), fits: (text) => Array.from(text).length <= Number(size) };
  }
  if (ours.type === 'text' && Object.hasOwn(SHAPES, base))
    return { safeBytes: 0, fits: (text) => SHAPES[base].test(text) };
  if (base === 'name') return { safeBytes: NAME_BYTES, fits: (text) => Buffer.byteLength(text) <= NAME_BYTES };
  if (base === 'money') return { safeBytes: 0, fits: (text) => !hasMorePlaces(text, stored.scale!) };
  // MySQL takes 24 for the year 2024, and 2 for the second member of an ENUM or a SET.
  if (base === 'year') return { safeBytes: 0, fits: (text) => /^\s*\d{4}\s*$/.test(text) };
  if (base === 'enum' || base === 'set') {
    return { safeBytes: 0, fits: (text) => !/^\s*\+?\d+\s*$/.test(text) || sqlType.includes(`'${text.trimEnd()}'`) };
  }
  if (/^interval/.test(base) && (size || base !== 'interval')) {
    const field = base === 'interval' ? 'second' : base.split(' ').at(-1)!;
    return { safeBytes: 0, fits: (text) => intervalFits(text, field, Number(size ?? 6)) };
  }
  if (/^time\b/.test(base)) {
    const lost = lostInTime(sqlType, Number(size ?? 6));
    return { safeBytes: 0, fits: (text) => !/\d{4}-\d\d?-\d/.test(text) && !lost.test(text) };
  }
  if (base === 'date' && ours.type !== 'date') {
    return { safeBytes: 0, fits: (text) => mayBeDate(text) && !/[ T](?=\d\d?:).*[1-9]/.test(text) };
  }
  if (/^(timestamp|datetime)/.test(base) && ours.type !== 'date') {
    const places = Number(size ?? 6);
    if (ours.type === 'timestamp' && places === 6) return undefined;
    const lost = lostInTime(sqlType, places);
    return { safeBytes: ours.type === 'timestamp' ? 19 : 0, fits: (text) => mayBeDate(text) && !lost.test(text) };
  }
  return undefined;
}

export function indexRule(
  { key, columns }: TableSchema,
  ours: ColumnSchema,
  indexBytes?: number,
): ValueRule | undefined {
  const inKey = key.includes(ours.name);
  if (indexBytes === undefined || ours.type !== 'text' || !(inKey || ours.index)) return undefined;
  const shares = inKey ? columns.slice(0, key.length).filter(({ type }) => type === 'text').length : 1;
  const safeBytes = Math.floor(indexBytes / shares);
  if (4 * (ours.length ?? Infinity) <= safeBytes) return undefined;
  const limit = (): string => `indexed, and so holds at most ${formatCount(safeBytes)} bytes`;
  return { safeBytes, limit, fits: (text) => Buffer.byteLength(text) <= safeBytes };
}

/** Matches a time with more places than the type keeps, or with an offset from UTC that it would drop. */
function lostInTime(sqlType: string, places: number): RegExp {
  const offset = /with time/.test(sqlType) ? '' : '|:\\d\\d.*[+-]0*:?0*[1-9]';
  return new RegExp(`(:\\d\\d|\\d{6})\\.\\d{${places}}0*[1-9]${offset}`);
}

function hasMorePlaces(text: string, places: number): boolean {
  const [, fraction = ''] = /\.(\d+)\D*$/.exec(text) ?? [];
  return /[1-9]/.test(fraction.slice(places));
}

/** Databases read many spellings, so this only rules out an ISO date that no calendar has, and a text without digits. */
function mayBeDate(text: string): boolean {
  const [, year, month, day] = /^(\d{4})-(\d\d)-(\d\d)/.exec(text)?.map(Number) ?? [];
  if (year === undefined) return /\d|infinity/i.test(text);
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

/** MySQL rounds a FLOAT(m, d) or a DOUBLE(m, d) to its places. The last bits of a binary value are not places. */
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
    if (before === undefined) return false;
    const digits = before + after;
    const point = before.length + Number(exponent);
    const first = digits.search(/[1-9]/);
    return first < 0 || (point - first <= whole && digits.replace(/0+$/, '').length - point <= places);
  };
  return { safeBytes: whole, safePlaces: places, fits };
}
