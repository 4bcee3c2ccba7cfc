/**
 * Infers the narrowest type that holds every value of a field without loss. An ambiguous value makes the field text.
 */
import type { ValueType } from '../../core/schema.js';
import type { Spelling } from '../../core/spelling.js';
import { compileCast } from '../../mapping/casts.js';

/** A stored format, as part of InferredSchema: do not rename the properties. */
export interface ValueShape {
  /** `none` until a value that is not blank has been seen. */
  type: 'none' | 'boolean' | 'bigint' | 'decimal' | 'date' | 'timestamp' | 'text';
  /** The most digits that a number has had before and after its decimal point. */
  whole?: number;
  scale?: number;
  spelling?: Spelling;
}

/** How the input writes a value. JSON tells strings from literals, and a CSV file may have decimal commas. */
export type Notation = 'plain' | 'string' | 'literal' | 'comma';

export const NO_VALUE: ValueShape = { type: 'none' };
export const TEXT_SHAPE: ValueShape = { type: 'text' };

/** DuckDB allows 38 digits, the fewest of the databases. MySQL allows 30 digits after the point. */
const MAX_DIGITS = 38;
const MAX_PLACES = 30;
/** The digits before the point are rounded up to one of these, so that a growing id rarely changes the schema. */
const SHORT_WHOLE = 9;
const LONG_WHOLE = 19;

const NUMBER = /^-?(0|[1-9]\d*)(?:\.(\d+))?$/;
const TIMESTAMP = /^\d{4}-\d\d-\d\d([T ])\d\d:\d\d:\d\d(?:\.(\d{1,6}))?(Z|\+00:00)?$/;
const toDate = compileCast({ type: 'date' });
const toTimestamp = compileCast({ type: 'timestamp' });
const toBigint = compileCast({ type: 'bigint' });
const toDecimal = compileCast({ type: 'decimal' });

export function shapeOf(written: string, notation: Notation): ValueShape {
  const text = notation === 'string' ? written : written.trim();
  if (text === '') return notation === 'string' ? TEXT_SHAPE : NO_VALUE;
  if (/^\d{4}-\d\d-\d\d$/.test(text)) return toDate(text) ? { type: 'date' } : TEXT_SHAPE;

  // A timestamp with an offset other than UTC stays text, because a database would keep the instant and drop the
  // offset.
  const [, separator, fraction = '', suffix = ''] = TIMESTAMP.exec(text) ?? [];
  if (separator) {
    const spelling = { places: fraction.length, separator, suffix } as Spelling;
    return toTimestamp(text) ? { type: 'timestamp', spelling } : TEXT_SHAPE;
  }
  if (notation === 'string') return TEXT_SHAPE;
  if (text === 'true' || text === 'false') return { type: 'boolean' };
  if (notation === 'comma') {
    // Points are taken as thousands separators only if a decimal comma follows them.
    const digits = /^-?\d{1,3}(\.\d{3})+,\d+$/.test(text) ? text.replaceAll('.', '') : text;
    return digits.includes('.') ? TEXT_SHAPE : numberShape(digits.replace(',', '.'));
  }
  // `12e3` is certainly a number only as a JSON literal. Elsewhere it may be a code.
  return notation === 'literal' && /e/i.test(text) ? numberShape(toDecimal(text) ?? '', true) : numberShape(text);
}

function numberShape(text: string, exponent = false): ValueShape {
  const [, digits, fraction = ''] = NUMBER.exec(text) ?? [];
  if (digits === undefined || text === '-0') return TEXT_SHAPE;
  const whole = digits.length <= SHORT_WHOLE ? SHORT_WHOLE : Math.max(LONG_WHOLE, digits.length);
  const type = fraction === '' && !exponent && toBigint(text) ? 'bigint' : 'decimal';
  return textIfTooLong({ type, whole, scale: fraction.length, spelling: { places: fraction.length } });
}

function textIfTooLong(number: ValueShape): ValueShape {
  return number.whole! + number.scale! > MAX_DIGITS || number.scale! > MAX_PLACES ? TEXT_SHAPE : number;
}

/** The shape that holds the values of both. Returns the `known` object itself if that shape is already wide enough. */
export function widen(known: ValueShape, seen: ValueShape): ValueShape {
  if (seen.type === 'none' || known.type === 'text') return known;
  if (known.type === 'none') return seen;
  const types = [known.type, seen.type];
  const places = Math.min(known.spelling?.places ?? 0, seen.spelling?.places ?? 0);
  const spelling = { ...(known.spelling ?? seen.spelling), places };
  let wider = known.type === seen.type ? known : TEXT_SHAPE;

  if (types.every((type) => type === 'bigint' || type === 'decimal')) {
    const whole = Math.max(known.whole!, seen.whole!);
    const scale = Math.max(known.scale!, seen.scale!);
    wider = textIfTooLong({ type: types.includes('decimal') ? 'decimal' : 'bigint', whole, scale, spelling });
  } else if (types.includes('timestamp') && types.every((type) => type === 'date' || type === 'timestamp')) {
    wider = isZoned(known) === isZoned(seen) ? { type: 'timestamp', spelling } : TEXT_SHAPE;
  }
  const same = sameColumn(wider, known) && wider.whole === known.whole && places === (known.spelling?.places ?? 0);
  return same ? known : wider;
}

export function sameColumn(a: ValueShape, b: ValueShape): boolean {
  return a.type === b.type && a.scale === b.scale;
}

export function columnTypeOf(shape: ValueShape): ValueType {
  const { type, scale } = shape;
  if (type === 'none') return { type: 'text' };
  return type === 'decimal' ? { type, scale } : { type, zoned: isZoned(shape) };
}

function isZoned({ spelling }: ValueShape): boolean {
  return Boolean(spelling?.suffix);
}
