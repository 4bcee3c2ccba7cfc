/** Explains a column that is text because some of its cells fit no type, or not the type of the others. */
import { DATE_ORDERS } from '../../core/spelling.js';
import { dateShape } from './date-shape.js';
import type { Finding } from './findings.js';
import { shapeOf } from './shape-of.js';
import type { ValueRules } from './value-rules.js';
import { isNumeric, isDateOrTime, isOnlyText, type ValueShape } from './value-shape.js';

export interface ColumnCells {
  /** The shape of the cells that fit together, how many they are, and one of them. */
  shape: ValueShape;
  fitting: number;
  example: string;
  odd: number;
  /** The first different texts among the odd cells, with their own shapes. */
  oddTexts: Map<string, ValueShape>;
  /** An odd cell was a JSON string. */
  hasOddString: boolean;
}

/** Odd cells are rare if there is at most one for so many others. */
const RARE_ONE_IN = 20;
/** Words that are not rare still count as a few cells if there are at most this many different ones. */
const FEW_WORDS = 3;
/** Longer whole numbers in quotes are ids and postcodes, which are in quotes on purpose. */
const MAX_COUNT_DIGITS = 4;

const LEADING_ZERO = /^0\d+$/;
/** `17F`, `e120` or `CG`. */
const CODE = /^([A-Z]{1,3}|(?=.*\d)[A-Za-z\d]+)$/;
/** What people and spreadsheets write in place of a value. */
const PLACEHOLDER = /^(|n[/.]?a\.?|nan|nil|none|null|unknown|missing|tb[ad]|[-–—?.*]+|#[a-z\d/]+[!?]?)$/i;
const WORD = /[a-z]{4}/i;
const SMALL_POSITIVE = /^\+\d{1,6}$/;
const FLOAT = /^-?(0|[1-9]\d*)(\.\d+(e[-+]?\d+)?|e[-+]\d+)$/i;
const BELOW_MICROSECONDS = /(:\d\d[.,]\d{6})\d+/;

const AMOUNT = "[-+−]?\\d[\\d.,'\\s]*";
const DECORATED_AMOUNTS = [
  // A currency sign or a percent sign.
  `[-(]?(?:[A-Z]{0,2}\\p{Sc}\\s?${AMOUNT}|${AMOUNT}[%‰\\p{Sc}])\\)?`,
  // A currency code in front, or a short unit behind.
  "[A-Z]{3}\\s-?\\d[\\d.,']*[.,]\\d\\d",
  "-?\\d[\\d.,']*\\s(?:[\\p{Ll}°][\\p{L}²³]{0,2}(?:/\\p{L}{1,3})?|[A-Z]{2,3})",
  // The signs of accountants and typographers.
  `\\(${AMOUNT}\\)|${AMOUNT}-|−${AMOUNT}|\\+\\d{1,3}[.,]\\d{1,6}`,
];
const DECORATED_AMOUNT = new RegExp(`^(?:${DECORATED_AMOUNTS.join('|')})$`, 'u');

/** A leading zero shows that the digits of the whole column are codes. */
export function hasLeadingZeros({ oddTexts }: ColumnCells): boolean {
  return [...oddTexts.keys()].some((text) => LEADING_ZERO.test(text));
}

export function hasOnlyPlaceholders({ oddTexts }: ColumnCells): boolean {
  return [...oddTexts.keys()].every((text) => PLACEHOLDER.test(text));
}

/** Returns undefined for ordinary text. */
export function explainOddCells(column: ColumnCells, rules: ValueRules): Finding | undefined {
  if (hasLeadingZeros(column)) return undefined;
  const texts = [...column.oddTexts.keys()].filter((text) => !PLACEHOLDER.test(text));
  if (texts.length === 0) return fewCells(column);
  if (column.hasOddString && texts.every((text) => isNumeric(shapeOf(text, 'literal', rules)))) {
    return quotedNumbers(texts, column);
  }
  const kind = commonObstacle(texts, column, rules);
  if (!kind) return fewCells(column);
  return { kind, cells: kind === 'mixedForms' ? [column.example, texts[0]] : [texts[0]] };
}

/** What keeps every one of these texts from having a type, if it is the same for all. */
function commonObstacle(texts: string[], column: ColumnCells, rules: ValueRules): Finding['kind'] | undefined {
  const isDate = (text: string, dateOrder = rules.dateOrder): boolean => !isOnlyText(dateShape(text, { dateOrder }));
  const isDateUnlessOrdered = (text: string): boolean => !isDate(text) && !isOnlyText(dateShape(text, {}));
  const isDateIfOrdered = (text: string): boolean => !isDate(text) && DATE_ORDERS.some((order) => isDate(text, order));
  const isDateIfCut = (text: string): boolean => !isDate(text) && isDate(text.replace(BELOW_MICROSECONDS, '$1'));
  const isOtherForm = (text: string): boolean =>
    [isNumeric, isDateOrTime].some((test) => mayBe(column.shape, test) && mayBe(column.oddTexts.get(text)!, test));

  if (!texts.every((text) => /\d/.test(text))) return undefined;
  if (texts.every((text) => !WORD.test(text) && DECORATED_AMOUNT.test(text))) return 'units';
  // A plus sign may begin a phone number, but not beside numbers that have none.
  if (column.fitting > 0 && texts.every((text) => SMALL_POSITIVE.test(text))) return 'units';
  if (texts.every((text) => isOnlyText(column.oddTexts.get(text)!) && FLOAT.test(text))) return 'manyDigits';
  if (texts.every(isDateIfCut)) return 'nanoseconds';
  if (texts.every(isDateUnlessOrdered)) return 'againstOrder';
  if (!rules.dateOrder && texts.every(isDateIfOrdered)) return 'shortYear';
  return texts.every(isOtherForm) ? 'mixedForms' : undefined;
}

function mayBe(shape: ValueShape, test: (reading: ValueShape) => boolean): boolean {
  return (shape.readings ?? [shape]).some(test);
}

function quotedNumbers(texts: string[], { fitting }: ColumnCells): Finding | undefined {
  const fraction = texts.find((text) => text.includes('.'));
  if (fraction) return { kind: 'quotedNumbers', cells: [fraction], type: 'decimal' };
  const lengths = texts.map(({ length }) => length);
  const areCounts = new Set(lengths).size > 1 && Math.max(...lengths) <= MAX_COUNT_DIGITS;
  return fitting > 0 || areCounts ? { kind: 'quotedNumbers', cells: [texts[0]], type: 'bigint' } : undefined;
}

function fewCells(column: ColumnCells): Finding | undefined {
  const { shape, fitting, odd } = column;
  const { type } = shape.readings?.[0] ?? shape;
  if (fitting === 0 || (shape.readings && type === 'boolean')) return undefined;
  const cells = [...column.oddTexts.keys()];
  const mayBeCodes = type === 'bigint' && cells.some((cell) => CODE.test(cell));
  const areFewWords = odd <= fitting && cells.length <= FEW_WORDS && !mayBeCodes;
  const areFew = odd * RARE_ONE_IN <= fitting || areFewWords || hasOnlyPlaceholders(column);
  return areFew ? { kind: 'oddCells', cells, type } : undefined;
}
