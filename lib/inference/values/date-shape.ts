/** The shape of a date or a timestamp in any common layout. */
import { type DateOrder, type DateToken, isoTemplate, type Spelling } from '../../core/spelling.js';
import { type DatePart, type DateParts, splitClearDate, splitOrderedDate } from '../../mapping/date-layouts.js';
import { type ClockTime, fromParts, ISO_DATE, MAX_FRACTION_DIGITS } from '../../mapping/temporal.js';
import type { ValueRules } from './value-rules.js';
import { isOnlyText, shapeFromReadings, TEXT_SHAPE, type ValueShape } from './value-shape.js';

/** Digits and then something else, or a name and two further parts. Most text thus never meets the layouts. */
const MAY_BE_DATE = /^\d+\D|^[a-z]{3,9}\W+\w+\W.*\d\d/i;
/** Outside ISO 8601, other years are more likely parts of a code. Programs write 0001 and 9999 for "never". */
const PLAUSIBLE_YEAR = /^(\d\d|1\d\d\d|2[01]\d\d|0001|9999)$/;
/** `2024-03-01 10:00-11:00` is an hour, and not a time with an offset. */
const TIME_RANGE = / \d\d?:\d\d ?-\d\d:\d\d$/;
/** The instants that every target can store. */
const EARLIEST = Date.parse('0001-01-01T00:00:00Z');
const LATEST = Date.parse('9999-12-31T23:59:59Z');

export function dateShape(text: string, { dateOrder }: Pick<ValueRules, 'dateOrder'>): ValueShape {
  if (!MAY_BE_DATE.test(text)) return TEXT_SHAPE;
  const clear = splitClearDate(text);
  if (clear) return readingOf(text, clear, ISO_DATE.test(text) ? undefined : 'any');

  const orders: DateOrder[] = dateOrder ? [dateOrder] : ['dmy', 'mdy'];
  const readings = orders.map((order) => {
    const parts = splitOrderedDate(text, order);
    // A two-digit year can be taken for a day, and its century is a guess.
    if (!parts || (parts.year!.length === 2 && !dateOrder)) return TEXT_SHAPE;
    return { ...readingOf(text, parts, order), convention: dateOrder };
  });
  return shapeFromReadings(readings.filter((reading) => !isOnlyText(reading)));
}

function readingOf(text: string, parts: DateParts, notation: ValueShape['notation']): ValueShape {
  const clock = fromParts(parts);
  if (!clock || !isStorable(clock) || TIME_RANGE.test(text)) return TEXT_SHAPE;
  if (notation && (!PLAUSIBLE_YEAR.test(parts.year!) || mayBeVersion(text, parts, notation))) return TEXT_SHAPE;
  return { type: parts.hour ? 'timestamp' : 'date', spelling: spellingOf(text, parts, clock), notation };
}

export function isStorable({ time, fraction, offset = 0 }: ClockTime): boolean {
  return fraction.length <= MAX_FRACTION_DIGITS && time - offset >= EARLIEST && time - offset <= LATEST;
}

/** With points and without leading zeros, only `1.3.2024` is a date. `2024.1.3` and `1.2.10` are versions. */
function mayBeVersion(text: string, { year, month, day }: DateParts, notation: ValueShape['notation']): boolean {
  if (!/^[\d.]+$/.test(text) || (month!.length === 2 && day!.length === 2)) return false;
  return year!.length === 2 || notation === 'any' || (notation === 'mdy' && Number(day) > 12);
}

function spellingOf(text: string, parts: DateParts, { offset }: ClockTime): Spelling {
  const template = templateOf(text, parts);
  const separator = template.includes('}T{') ? 'T' : ' ';
  const isZoned = offset !== undefined;
  return {
    places: parts.fraction?.length ?? 0,
    point: parts.fraction && text.includes(`:${parts.second},`) ? ',' : undefined,
    template: template === isoTemplate(separator, isZoned) ? undefined : template,
    separator,
    suffix: isZoned && offset === 0 ? parts.offset : undefined,
    offsets: offset ? offsetForm(parts.offset!) : undefined,
  };
}

function offsetForm(written: string): Spelling['offsets'] {
  if (written.includes(':')) return '+hh:mm';
  return /^.\d\d$/.test(written) ? '+hh' : '+hhmm';
}

function templateOf(text: string, parts: DateParts): string {
  let template = '';
  let at = 0;
  for (const part of Object.keys(parts) as DatePart[]) {
    const written = parts[part];
    if (written === undefined) continue;
    const start = text.indexOf(written, at);
    if (part !== 'fraction') template += `${text.slice(at, start)}{${tokenOf(part, written, parts)}}`;
    at = start + written.length + (part === 'half' ? 'm'.length : 0);
  }
  return template + text.slice(at);
}

function tokenOf(part: Exclude<DatePart, 'fraction'>, written: string, { half }: DateParts): DateToken {
  const isPadded = written.length === 2;
  switch (part) {
    case 'year':
      return isPadded ? 'yy' : 'yyyy';
    case 'month':
      return isPadded ? 'MM' : 'M';
    case 'monthName':
      if (written === written.toUpperCase()) return written.length > 3 ? 'MONTH' : 'MON';
      if (written === written.toLowerCase()) return written.length > 3 ? 'month' : 'mon';
      return written.length > 3 ? 'Month' : 'Mon';
    case 'day':
      return isPadded ? 'dd' : 'd';
    case 'weekday':
      return written.length > 3 ? 'Day' : 'Dy';
    case 'hour':
      if (half) return isPadded ? 'hh' : 'h';
      return isPadded ? 'HH' : 'H';
    case 'half':
      return written === written.toUpperCase() ? 'AM' : 'am';
    case 'minute':
      return 'mm';
    case 'second':
      return 'ss';
    case 'offset':
      return 'offset';
  }
}
