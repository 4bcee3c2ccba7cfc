/**
 * Byte-level checks for values that need no cast. Such a value is copied to the row without becoming a string.
 * Returning false is always safe, because the value then goes through the cast.
 */
import { Ascii, isDigit, standsAt } from '../core/ascii.js';
import { daysIn } from '../core/calendar.js';

const UPPER_Z = 0x5a;

/**
 * Accepts an optional minus, up to `maxWhole` digits without a leading zero, and optionally a point with up to
 * `maxScale` digits. Refuses what may be a negative zero.
 */
export function isPlainNumber(bytes: Uint8Array, at: number, end: number, maxWhole: number, maxScale: number): boolean {
  const negative = bytes[at] === Ascii.Minus;
  const first = negative ? ++at : at;
  while (at < end && isDigit(bytes[at])) at++;
  const whole = at - first;
  if (whole === 0 || (bytes[first] === Ascii.Zero ? whole > 1 : whole > maxWhole)) return false;
  if (negative && bytes[first] === Ascii.Zero && (at === end || bytes[end - 1] === Ascii.Zero)) return false;
  if (at === end) return true;
  if (bytes[at++] !== Ascii.Dot || at === end || end - at > maxScale) return false;
  while (at < end && isDigit(bytes[at])) at++;
  return at === end;
}

export function isPlainBoolean(bytes: Uint8Array, start: number, end: number): boolean {
  return end - start === 4 ? standsAt(bytes, start, 'true') : end - start === 5 && standsAt(bytes, start, 'false');
}

/** The value of two digits. If they are not digits, a number that is too large for any part of a date. */
function twoDigits(bytes: Uint8Array, at: number): number {
  return isDigit(bytes[at]) && isDigit(bytes[at + 1]) ? bytes[at] * 10 + bytes[at + 1] - 11 * Ascii.Zero : 10_000;
}

/** Whether a valid `YYYY-MM-DD` starts at `at`. */
export function startsWithDate(bytes: Uint8Array, at: number): boolean {
  if (bytes[at + 4] !== Ascii.Minus || bytes[at + 7] !== Ascii.Minus) return false;
  const year = twoDigits(bytes, at) * 100 + twoDigits(bytes, at + 2);
  const month = twoDigits(bytes, at + 5);
  const day = twoDigits(bytes, at + 8);
  return year >= 1 && year <= 9999 && month >= 1 && month <= 12 && day >= 1 && day <= daysIn(year, month);
}

/** Accepts `YYYY-MM-DD HH:MM:SS`, with a space or a T, and an optional fraction of up to six digits. */
export function isPlainTimestamp(bytes: Uint8Array, start: number, end: number): boolean {
  const length = end - start;
  if (length < 19 || length === 20 || length > 26 || !startsWithDate(bytes, start)) return false;
  if (bytes[start + 10] !== Ascii.Space && bytes[start + 10] !== Ascii.UpperT) return false;
  if (bytes[start + 13] !== Ascii.Colon || bytes[start + 16] !== Ascii.Colon) return false;
  if (twoDigits(bytes, start + 11) > 23 || twoDigits(bytes, start + 14) > 59 || twoDigits(bytes, start + 17) > 59)
    return false;
  for (let at = start + 20; at < end; at++) if (!isDigit(bytes[at])) return false;
  return length === 19 || bytes[start + 19] === Ascii.Dot;
}

/**
 * Accepts a plain timestamp that ends with `Z` or with an offset such as `+01:00`, and returns where that suffix
 * starts. Returns -1 for any other value, and for the years in which an offset could lead out of the calendar.
 */
export function zonedTimeEnd(bytes: Uint8Array, start: number, end: number): number {
  const isUtc = bytes[end - 1] === UPPER_Z;
  const timeEnd = end - (isUtc ? 'Z' : '+01:00').length;
  if (bytes[start] === Ascii.Zero || bytes[start] === Ascii.Nine || !isPlainTimestamp(bytes, start, timeEnd)) return -1;
  if (isUtc) return timeEnd;
  const hours = twoDigits(bytes, timeEnd + 1);
  const minutes = twoDigits(bytes, timeEnd + 4);
  const hasSign = bytes[timeEnd] === Ascii.Plus || (bytes[timeEnd] === Ascii.Minus && hours + minutes > 0);
  return hasSign && bytes[timeEnd + 3] === Ascii.Colon && hours <= 18 && minutes <= 59 ? timeEnd : -1;
}

/** The offset from UTC of a timestamp whose time `zonedTimeEnd` has found to end at `at`. */
export function offsetMinutes(bytes: Uint8Array, at: number): number {
  if (bytes[at] === UPPER_Z) return 0;
  return bytes[at] === Ascii.Minus ? -clockMinutes(bytes, at + 1) : clockMinutes(bytes, at + 1);
}

/** The minutes in the `HH:MM` at `at`. */
export function clockMinutes(bytes: Uint8Array, at: number): number {
  return twoDigits(bytes, at) * 60 + twoDigits(bytes, at + 3);
}

/** Whether one of the checks above might accept this text. A null marker such as `-999` then rules them out. */
export function mayBePlain(text: string): boolean {
  return /^(-?\d|true$|false$)/.test(text);
}

/**
 * Whether a string with these first and last bytes might start or end with white space other than space, tab, CR and
 * LF.
 */
export function mayHaveRareSpace(first: number, last: number): boolean {
  return first < Ascii.Space || last < Ascii.Space || RARE_FIRST[first] === 1 || RARE_LAST[last] === 1;
}

const RARE_FIRST = new Uint8Array(256);
const RARE_LAST = new Uint8Array(256);
for (const space of '\u00a0\u1680\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u2028\u2029\u202f\u205f\u3000\ufeff') {
  const bytes = Buffer.from(space);
  RARE_FIRST[bytes[0]] = RARE_LAST[bytes[bytes.length - 1]] = 1;
}
