/** The shape of a number, plain or as people and spreadsheets write it. */
import { DECIMAL_MARKS, type DecimalMark } from '../../core/spelling.js';
import { compileCast } from '../../mapping/casts.js';
import { mayBePair, readNumber, TWO_READINGS } from '../../mapping/number-notation.js';
import type { ValueRules } from './value-rules.js';
import { fitsDecimal, isOnlyText, shapeFromReadings, TEXT_SHAPE, type ValueShape } from './value-shape.js';

/** The digits before the point are rounded up to one of these, so that a growing id rarely changes the schema. */
const SHORT_WHOLE = 9;
const LONG_WHOLE = 19;

const PLAIN = /^-?(0|[1-9]\d*)(?:\.(\d+))?$/;
const NUMBER_LIKE = /^-?[\d.,][\d.,'’\s]*(e[-+]?\d+)?$/i;
/** `12e3` and `1E5` may be codes. A point or a signed exponent makes a number of them. */
const SCIENTIFIC = /^-?(0|[1-9]\d*)(\.\d+e[-+]?|e[-+])\d+$/i;
const BARE_POINT = /(?<=^-?)\.(?=\d+$)/;
/** Whole numbers in groups that could as well be a list of ids, a phone number, an IP address or a version. */
const LIST_OR_CODE = /^([1-9]\d\d([, ][1-9]\d\d)+|\d+(,\d\d)+,\d+|\d+( \d+){2,}|\d+(\.\d+){2,})$/;

const toBigint = compileCast({ type: 'bigint' });
const toDecimal = compileCast({ type: 'decimal' });

/** Takes only digits, a minus and a point. A leading zero makes the value a code. */
export function plainNumberShape(text: string, hadExponent = false): ValueShape {
  const [, digits, fraction = ''] = PLAIN.exec(text) ?? [];
  if (digits === undefined || text === '-0') return TEXT_SHAPE;
  const whole = digits.length <= SHORT_WHOLE ? SHORT_WHOLE : Math.max(LONG_WHOLE, digits.length);
  const type = fraction === '' && !hadExponent && toBigint(text) ? 'bigint' : 'decimal';
  const shape: ValueShape = { type, whole, scale: fraction.length, spelling: { places: fraction.length } };
  return fitsDecimal(shape) ? shape : TEXT_SHAPE;
}

export function scientificShape(text: string): ValueShape {
  return plainNumberShape(toDecimal(text) ?? '', true);
}

/** The shape of a number with each decimal mark that it may have. */
export function numberShape(text: string, rules: ValueRules): ValueShape {
  if (!NUMBER_LIKE.test(text)) return TEXT_SHAPE;
  const readings = marksOf(text, rules)
    .map((mark) => readingOf(text, mark, rules))
    .filter((reading) => !isOnlyText(reading));
  const mayBeCode = ({ spelling }: ValueShape): boolean =>
    spelling!.group ? LIST_OR_CODE.test(text) : !rules.decimalComma && mayBePair(text);
  return shapeFromReadings(readings.every(mayBeCode) ? [...readings, TEXT_SHAPE] : readings);
}

function marksOf(text: string, { decimalMark, markConfidence, groupingPoints }: ValueRules): readonly DecimalMark[] {
  if (decimalMark === '.' && markConfidence === 'given') return ['.'];
  if (text.includes(',')) return DECIMAL_MARKS;
  if (!text.includes('.')) return ['.'];
  return TWO_READINGS.test(text) && groupingPoints === 'no' ? ['.'] : DECIMAL_MARKS;
}

function readingOf(text: string, mark: DecimalMark, rules: ValueRules): ValueShape {
  const { plain = '', group } = readNumber(text, mark) ?? {};
  const shape = SCIENTIFIC.test(plain) ? scientificShape(plain) : plainNumberShape(withZero(plain, mark));
  if (isOnlyText(shape)) return shape;
  const hasMark = /[.,]/.test(text);
  if (!hasMark && group === undefined) return shape;
  const spelling = { ...shape.spelling!, point: hasMark && mark === ',' ? mark : undefined, group };
  return { ...shape, spelling, notation: hasMark ? mark : 'any', convention: hasMark ? rules.decimalMark : undefined };
}

/** `.5` is a number, whereas `,5` is more likely the rest of a list. */
function withZero(plain: string, mark: DecimalMark): string {
  return mark === '.' ? plain.replace(BARE_POINT, '0.') : plain;
}
