/**
 * The narrowest type that holds every value of a field without loss. `widen` gives the same column in whatever order
 * the values come, so a column is judged as a whole.
 */
import { isDeepStrictEqual } from 'node:util';
import type { ValueType } from '../../core/schema.js';
import type { DateOrder, DecimalMark, Spelling } from '../../core/spelling.js';
import { booleanFamily, isKnownBoolean } from './boolean-words.js';
import { joinSpellings } from './join-spellings.js';

/** The formats of dates and times that are digits alone, as a pipeline names them. */
export const NUMERIC_DATE_FORMATS = ['yyyyMMdd', 'yyyyMMddHHmm', 'yyyyMMddHHmmss', 'epoch', 'epoch-millis'] as const;

export type NumericDateFormat = (typeof NUMERIC_DATE_FORMATS)[number];

/** A stored format, as part of InferredSchema: do not rename the properties. */
export interface ValueShape {
  /** `none` until a value that is not blank has been seen. */
  type: 'none' | 'boolean' | 'bigint' | 'decimal' | 'date' | 'timestamp' | 'text';
  /** The most digits that a number has had before and after its decimal point. */
  whole?: number;
  scale?: number;
  spelling?: Spelling;
  /** The null markers that have occurred. */
  nulls?: string[];
  /**
   * What a reader must know: a number's decimal mark, or a date's order or format. `any` is not plain, but fits each
   * mark or order.
   */
  notation?: DecimalMark | DateOrder | NumericDateFormat | 'any';
  /** The notation of the input as a whole, when `notation` was learnt. An input with another starts afresh. */
  convention?: DecimalMark | DateOrder;
  /**
   * The values are text only until a further value decides on one of these shapes. A text among them stands for codes
   * or lists that merely look like numbers.
   */
  readings?: ValueShape[];
  /** The field got a text column, since no value decided among its readings. */
  ambiguous?: boolean;
}

export const NO_VALUE: ValueShape = { type: 'none' };
export const TEXT_SHAPE: ValueShape = { type: 'text' };

/** DuckDB allows 38 digits, the fewest of the databases. MySQL allows 30 digits after the point. */
const MAX_DIGITS = 38;
const MAX_PLACES = 30;

export function isNumeric({ type }: ValueShape): boolean {
  return type === 'bigint' || type === 'decimal';
}

export function isDateOrTime({ type }: ValueShape): boolean {
  return type === 'date' || type === 'timestamp';
}

export function isNumericDateFormat(notation: ValueShape['notation']): notation is NumericDateFormat {
  return NUMERIC_DATE_FORMATS.includes(notation as NumericDateFormat);
}

/** The format in which a pipeline reads these dates. Undefined for ISO 8601. */
export function dateFormatOf({ notation }: ValueShape, givenOrder: DateOrder | undefined): string | undefined {
  return notation === undefined || isNumericDateFormat(notation) ? notation : (givenOrder ?? notation);
}

/** Whether the values are text, whatever follows. */
export function isOnlyText({ type, readings }: ValueShape): boolean {
  return type === 'text' && readings === undefined;
}

export function fitsDecimal({ whole = 0, scale = 0 }: ValueShape): boolean {
  return whole + scale <= MAX_DIGITS && scale <= MAX_PLACES;
}

/** The shape of values that can be read in each of these ways. */
export function shapeFromReadings(readings: ValueShape[]): ValueShape {
  if (readings.every(isOnlyText)) return TEXT_SHAPE;
  const [first] = readings;
  // Null markers alone show no type, and a `no` or an `F` alone may be a code.
  const isTyped = first.type === 'boolean' ? isKnownBoolean(first.spelling?.words) : first.type !== 'none';
  return readings.length === 1 && isTyped ? first : { type: 'text', readings };
}

/** The shape that holds the values of both. Returns the `known` object itself if that shape is already wide enough. */
export function widen(known: ValueShape, seen: ValueShape): ValueShape {
  if (seen.type === 'none' || isOnlyText(known)) return known;
  if (known.type === 'none' || isOnlyText(seen)) return seen;
  const readings: ValueShape[] = [];
  for (const a of known.readings ?? [known]) {
    for (const b of seen.readings ?? [seen]) {
      const joined = join(a, b);
      if (joined) readings.push(joined);
    }
  }
  const wider = shapeFromReadings(readings);
  return isSameShape(wider, known) ? known : wider;
}

/** Returns undefined if no column of one type holds both readings. */
function join(known: ValueShape, seen: ValueShape): ValueShape | undefined {
  if (isOnlyText(known) || isOnlyText(seen)) return mayBeCode(known) && mayBeCode(seen) ? TEXT_SHAPE : undefined;
  const nulls = seen.nulls ? [...new Set([...(known.nulls ?? []), ...seen.nulls])].sort() : known.nulls;
  if (seen.type === 'none') return { ...known, nulls };
  if (known.type === 'none') return { ...seen, nulls };

  const type = commonType(known, seen);
  const learnt = notationSource(known, seen);
  if (!type || !learnt) return undefined;
  const joined: ValueShape = {
    type,
    whole: known.whole && Math.max(known.whole, seen.whole!),
    scale: known.whole && Math.max(known.scale!, seen.scale!),
    spelling: joinSpellings(known.spelling, seen.spelling),
    nulls,
    notation: learnt.notation,
    convention: learnt.convention,
  };
  return fitsDecimal(joined) ? joined : undefined;
}

/** Plain whole numbers are as much at home among codes and lists as among numbers. */
function mayBeCode({ type, notation }: ValueShape): boolean {
  return type === 'text' || type === 'none' || (type === 'bigint' && notation === undefined);
}

function commonType(a: ValueShape, b: ValueShape): ValueShape['type'] | undefined {
  if (isNumeric(a) && isNumeric(b)) return a.type === b.type ? a.type : 'decimal';
  if (isDateOrTime(a) && isDateOrTime(b) && isZoned(a) === isZoned(b)) return a.type === b.type ? a.type : 'timestamp';
  const areBooleans = a.type === 'boolean' && b.type === 'boolean';
  return areBooleans && booleanFamily(a.spelling?.words) === booleanFamily(b.spelling?.words) ? 'boolean' : undefined;
}

/** The one of the two shapes whose notation reads further values. Undefined if their notations contradict. */
function notationSource(known: ValueShape, seen: ValueShape): ValueShape | undefined {
  const hasFixedFormat = isNumericDateFormat(known.notation) || isNumericDateFormat(seen.notation);
  if (hasFixedFormat) return known.notation === seen.notation ? known : undefined;
  if (seen.notation === undefined || (seen.notation === 'any' && known.notation)) return known;
  if (known.notation === undefined || known.notation === 'any' || isOutdated(known, seen.convention)) return seen;
  return known.notation === seen.notation ? known : undefined;
}

/** Whether the shape's notation was learnt from an input that had another convention than this. */
export function isOutdated(shape: ValueShape, convention: ValueShape['convention']): boolean {
  return convention !== undefined && convention !== shape.convention;
}

/** Compares shapes or spellings. An absent property equals an undefined one. */
function isSameShape(a: unknown, b: unknown): boolean {
  if (a === b) return true;
  if (typeof a !== 'object' || typeof b !== 'object') return false;
  const [first, second] = [a, b] as Record<string, unknown>[];
  for (const key in first) if (!isSameShape(first[key], second[key])) return false;
  for (const key in second) if (first[key] === undefined && second[key] !== undefined) return false;
  return true;
}

/** Whether the columns that were made for `known`, and the way that they are read, also serve `wider`. */
export function sameColumn(wider: ValueShape, known: ValueShape): boolean {
  const needs = ({ type, scale, nulls, spelling }: ValueShape): unknown[] => [
    type,
    scale,
    nulls,
    spelling?.group !== undefined,
    spelling?.offsets !== undefined,
  ];
  const notation = known.notation && isOutdated(known, wider.convention) ? wider.convention : known.notation;
  return wider.notation === notation && isDeepStrictEqual(needs(wider), needs(known));
}

export function columnTypeOf(shape: ValueShape): ValueType {
  const { type, scale } = shape;
  if (type === 'none') return { type: 'text' };
  return type === 'decimal' ? { type, scale } : { type, zoned: isZoned(shape) };
}

export function isZoned({ spelling }: ValueShape): boolean {
  return Boolean(spelling?.suffix) || spelling?.offsets !== undefined;
}
