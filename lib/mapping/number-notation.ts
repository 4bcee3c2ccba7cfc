/** Numbers with thousands separators or a decimal comma. */
import type { DecimalMark } from '../core/spelling.js';

export interface WrittenNumber {
  /** The number without separators, and with a decimal point. It is still to be checked by a cast. */
  plain: string;
  /** The character between its thousands. */
  group?: string;
}

/** Either mark may be the decimal one in `1,234` and `1.234`. */
export const TWO_READINGS = /^[-+]?[1-9]\d{0,2}[.,]\d{3}$/;

/** In India, only the last group has three digits. */
const GROUPED: Record<DecimalMark, RegExp> = {
  '.': /^[-+]?[1-9]\d{0,2}([,'’ \u00a0\u2009\u202f])(?:(?:\d{3}\1)*|(?:\d\d,)+)\d{3}(?:\.\d+)?$/,
  ',': /^[-+]?[1-9]\d{0,2}([.'’ \u00a0\u2009\u202f])(?:\d{3}\1)*\d{3}(?:,\d+)?$/,
};

/** Returns undefined if the text has the other mark, and not between thousands. */
export function readNumber(text: string, mark: DecimalMark): WrittenNumber | undefined {
  const group = GROUPED[mark].exec(text)?.[1];
  const digits = group === undefined ? text : text.replaceAll(group, '');
  if (digits.includes(mark === '.' ? ',' : '.')) return undefined;
  return { plain: mark === '.' ? digits : digits.replace(',', '.'), group };
}

/** With `any`, the text itself must show which its decimal mark is. */
export function plainNumber(text: string, mark: DecimalMark | 'any'): string | undefined {
  if (mark !== 'any') return readNumber(text, mark)?.plain;
  return TWO_READINGS.test(text) ? undefined : (readNumber(text, '.') ?? readNumber(text, ','))?.plain;
}

/** Whether a number with a decimal comma could as well be two numbers in a list, as the sizes `38,40` are. */
export function mayBePair(text: string): boolean {
  return /^[1-9]\d*,(0|[1-9]\d*)$/.test(text);
}
