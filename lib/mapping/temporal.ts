/**
 * Casts for dates and timestamps, to the microsecond. They ignore the host's time zone, and refuse a date such as 30
 * February instead of rolling it over.
 */
import { LRUCache } from 'lru-cache';
import { daysIn, epochDay, formatOffset, MONTHS, weekdayOf, WEEKDAYS } from '../core/calendar.js';
import { EtlError } from '../core/errors.js';
import { DATE_ORDERS, type DateOrder } from '../core/spelling.js';
import { type DateParts, MAIL_ZONES, OFFSET, splitClearDate, splitOrderedDate } from './date-layouts.js';

/**
 * A date and time as written. `time` is its whole seconds, in epoch milliseconds as if it were UTC, and `fraction` is
 * the digits after the seconds.
 */
export interface ClockTime {
  time: number;
  fraction: string;
  /** The offset from UTC in milliseconds, if the input gave one. */
  offset?: number;
}

export const ISO_DATE = new RegExp(
  '^(?<year>\\d{4})-(?<month>\\d\\d)-(?<day>\\d\\d)' +
    `(?:[T ](?<hour>\\d\\d):(?<minute>\\d\\d)(?::(?<second>\\d\\d)(?:[.,](?<fraction>\\d+))?)? ?(?<offset>${OFFSET})?)?$`,
);
const TOKENS: [token: RegExp, pattern: string][] = [
  [/^yyyy$/, '(?<year>\\d{4})'],
  [/^MMM+$/, '(?<monthName>[a-z]{3,9})'],
  [/^MM$/, '(?<month>\\d\\d)'],
  [/^M$/, '(?<month>\\d\\d?)'],
  [/^dd$/, '(?<day>\\d\\d)'],
  [/^d$/, '(?<day>\\d\\d?)'],
  [/^(HH|hh)$/, '(?<hour>\\d\\d)'],
  [/^[Hh]$/, '(?<hour>\\d\\d?)'],
  [/^mm$/, '(?<minute>\\d\\d)'],
  [/^ss$/, '(?<second>\\d\\d)'],
  [/^S+$/, '(?<fraction>\\d+)'],
  [/^a$/, '(?<half>[ap])m'],
  [/^(X+|Z+)$/, `(?<offset>${OFFSET})`],
  [/^E+$/, '[a-z]{3,9}'],
];
const MONTH_NAMES = MONTHS.map((name) => name.toLowerCase());
const WEEKDAY_NAMES = WEEKDAYS.map((name) => name.toLowerCase());
/** As in POSIX, a two-digit year is one of the hundred that start with this. */
const FIRST_SHORT_YEAR = 1969;
export const MAX_FRACTION_DIGITS = 6;
/** Days recur, so a cast remembers about fifty years of them. */
const MAX_KNOWN_DATES = 20_000;
const MINUTE = 60_000;
const DAY = 24 * 60 * MINUTE;
const MAX_LATEST_TIMES = 64;

const readClear = layoutReader(splitClearDate);
const READ_ORDERED = {
  dmy: layoutReader((text) => splitOrderedDate(text, 'dmy')),
  mdy: layoutReader((text) => splitOrderedDate(text, 'mdy')),
  ymd: layoutReader((text) => splitOrderedDate(text, 'ymd')),
};

/** The cast gives `YYYY-MM-DD`, or undefined if the string is not a date or has a time of day that would be lost. */
export function dateCast(formats: string[] = ['iso']): (text: string) => string | undefined {
  const read = compileFormats(formats);
  const known = new Map<string, string | undefined>();
  return (text) => {
    if (known.has(text)) return known.get(text);
    const clock = read(text);
    if (!clock || clock.time % DAY !== 0 || clock.fraction !== '' || clock.offset) return undefined;
    const date = format(clock.time)?.slice(0, 10);
    if (known.size < MAX_KNOWN_DATES) known.set(text, date);
    return date;
  };
}

/**
 * The cast gives `YYYY-MM-DD HH:MM:SS[.ffffff]`: in UTC if the string has an offset or there is a `zone`, and otherwise
 * as written.
 */
export function timestampCast(formats: string[] = ['iso'], zone?: string): (text: string) => string | undefined {
  const read = compileFormats(formats);
  const offsetInZone = zone === undefined || zone === 'UTC' ? (): number => 0 : zoneOffsets(zone);
  return (text) => {
    const clock = read(text);
    const offset = clock && (clock.offset ?? offsetInZone(clock.time));
    if (!clock || offset === undefined || clock.fraction.length > MAX_FRACTION_DIGITS) return undefined;
    const seconds = format(clock.time - offset);
    return seconds && (clock.fraction ? `${seconds}.${clock.fraction}` : seconds);
  };
}

/** The offset from UTC that a timestamp in any common layout has, as `+01:00`. */
export function offsetOf(text: string): string | undefined {
  const offset = (readClear(text) ?? READ_ORDERED.dmy(text) ?? READ_ORDERED.mdy(text) ?? READ_ORDERED.ymd(text))
    ?.offset;
  return offset === undefined ? undefined : formatOffset(offset / MINUTE);
}

/** Whether the format stands for all the common layouts, of which ISO 8601 is one. */
export function isGeneralFormat(written: string): written is DateOrder | 'any' {
  return written === 'any' || DATE_ORDERS.includes(written as DateOrder);
}

function format(time: number): string | undefined {
  const date = new Date(time);
  const year = date.getUTCFullYear();
  if (!(year >= 1 && year <= 9999)) return undefined;
  const pad = (value: number): string => (value < 10 ? `0${value}` : String(value));
  const day = `${String(year).padStart(4, '0')}-${pad(date.getUTCMonth() + 1)}-${pad(date.getUTCDate())}`;
  return `${day} ${pad(date.getUTCHours())}:${pad(date.getUTCMinutes())}:${pad(date.getUTCSeconds())}`;
}

function compileFormats(formats: string[]): (text: string) => ClockTime | undefined {
  const readers = formats.map(compileFormat);
  return (text) => {
    for (const read of readers) {
      const clock = read(text);
      if (clock) return clock;
    }
    return undefined;
  };
}

export function compileFormat(written: string): (text: string) => ClockTime | undefined {
  if (written === 'epoch' || written === 'epoch-millis') return (text) => fromEpoch(text, written === 'epoch' ? 6 : 3);
  if (isGeneralFormat(written)) return (text) => readAnyLayout(text, written);
  const pattern = written === 'iso' ? ISO_DATE : formatPattern(written);
  return (text) => {
    const parts = pattern.exec(text)?.groups;
    return parts && fromParts(parts);
  };
}

/** With `any`, a date whose order matters must have a four-digit year, and be a date in only one order. */
function readAnyLayout(text: string, order: DateOrder | 'any'): ClockTime | undefined {
  if (order !== 'any') return READ_ORDERED[order](text) ?? readClear(text);
  const clear = readClear(text);
  if (clear) return clear;
  const [dayFirst, monthFirst] = (['dmy', 'mdy'] as const).map((each) => {
    const ordered = splitOrderedDate(text, each);
    return ordered?.year?.length === 4 ? fromParts(ordered) : undefined;
  });
  return dayFirst && monthFirst && dayFirst.time !== monthFirst.time ? undefined : (dayFirst ?? monthFirst);
}

/** Inference checks a value just before its column and its offset read it, so the latest results are kept. */
function layoutReader(split: (text: string) => DateParts | undefined): (text: string) => ClockTime | undefined {
  const latest = new Map<string, ClockTime>();
  return (text) => {
    const known = latest.get(text);
    if (known) return known;
    const parts = split(text);
    const clock = parts && fromParts(parts);
    if (latest.size === MAX_LATEST_TIMES) latest.clear();
    if (clock) latest.set(text, clock);
    return clock;
  };
}

function formatPattern(written: string): RegExp {
  const fail = (reason: string): never => {
    const hint =
      "Formats look like dd/MM/yyyy or yyyy-MM-dd'T'HH:mm:ss.SSSX, or are iso, dmy, mdy, ymd, any, epoch or epoch-millis.";
    throw new EtlError('ETL_PIPELINE', `the format "${written}" ${reason}.`, { hint });
  };
  const source = written.replace(/'([^']*)'|([a-z])\2*|[^a-z]/gi, (piece, quoted?: string, letter?: string) => {
    if (!letter) return (quoted ?? piece).replace(/[^\w\s]/g, '\\$&');
    return TOKENS.find(([token]) => token.test(piece))?.[1] ?? fail(`has the unknown field ${piece}`);
  });
  const fields: string[] = source.match(/\(\?<\w+>/g) ?? [];
  if (!fields.includes('(?<year>')) fail('has no year');
  if (new Set(fields).size < fields.length) fail('has a field twice');
  const letters = written.replace(/'[^']*'/g, '');
  if (letters.includes('h') && !letters.includes('a'))
    fail('has a 12-hour clock without AM or PM (a); HH has 24 hours');
  if (letters.includes('m') && !/h/i.test(letters)) fail('has minutes (mm) without hours; months are MM');
  return new RegExp(`^${source}$`, 'i');
}

/** Returns undefined if there is no such day or time. */
export function fromParts(parts: DateParts): ClockTime | undefined {
  const { monthName, weekday, half, fraction = '' } = parts;
  const year = fullYear(parts.year!);
  const day = Number(parts.day ?? 1);
  const minute = Number(parts.minute ?? 0);
  const second = Number(parts.second ?? 0);
  const month = monthName ? indexOfName(MONTH_NAMES, monthName) + 1 : Number(parts.month ?? 1);
  let hour = Number(parts.hour ?? 0);
  if (half && (hour < 1 || hour > 12)) return undefined;
  if (half) hour = (hour % 12) + (half.toLowerCase() === 'p' ? 12 : 0);
  if (month < 1 || month > 12 || day < 1 || day > daysIn(year, month)) return undefined;
  if (hour > 23 || minute > 59 || second > 59) return undefined;

  const days = epochDay(year, month, day);
  const time = days * DAY + (hour * 60 + minute) * MINUTE + second * 1000;
  if (weekday && indexOfName(WEEKDAY_NAMES, weekday) !== weekdayOf(days)) return undefined;
  const offset = parts.offset === undefined ? undefined : parseOffset(parts.offset);
  return Number.isNaN(offset) ? undefined : { time, fraction: fraction && fraction.replace(/0+$/, ''), offset };
}

function fullYear(digits: string): number {
  const year = Number(digits);
  return digits.length > 2 ? year : FIRST_SHORT_YEAR + ((year + 2000 - FIRST_SHORT_YEAR) % 100);
}

function indexOfName(names: string[], abbreviation: string): number {
  const start = abbreviation.toLowerCase();
  return names.findIndex((name) => name.startsWith(start));
}

/** The offset in milliseconds, or NaN if it is out of range. */
function parseOffset(text: string): number {
  const [, sign, hours, minutes = 0, seconds = 0] = /([+-])(\d\d):?(\d\d)?:?(\d\d)?/.exec(text) ?? [];
  if (!sign) return (MAIL_ZONES[text.toUpperCase()] ?? 0) * 60 * MINUTE;
  if (+hours > 18 || +minutes > 59) return NaN;
  return (sign === '-' ? -1 : 1) * ((+hours * 60 + +minutes) * MINUTE + +seconds * 1000);
}

function fromEpoch(text: string, digitsToMicros: number): ClockTime | undefined {
  const [, whole, fraction = ''] = /^(-?\d{1,16})(?:\.(\d+))?$/.exec(text) ?? [];
  if (whole === undefined || fraction.length > digitsToMicros) return undefined;
  const micros = BigInt(whole + fraction.padEnd(digitsToMicros, '0'));
  const rest = ((micros % 1_000_000n) + 1_000_000n) % 1_000_000n;
  return { time: Number((micros - rest) / 1000n), fraction: `${rest}`.padStart(6, '0').replace(/0+$/, ''), offset: 0 };
}

/**
 * Returns a function that finds the UTC offset of a local time in `zone`. A time that occurs twice is taken as the
 * earlier instant. A time that the clocks skip gives undefined.
 */
function zoneOffsets(zone: string): (clock: number) => number | undefined {
  const formatter = new Intl.DateTimeFormat('en-US', { timeZone: zone, timeZoneName: 'longOffset' });
  const offsetAt = (instant: number): number => parseOffset(formatter.format(instant).split('GMT')[1]);
  const byDay = new LRUCache<number, number>({ max: 50_000, memoMethod: (day) => offsetAt(day * DAY) });
  return (clock) => {
    const day = Math.floor(clock / DAY);
    const before = byDay.memo(day - 1);
    const after = byDay.memo(day + 2);
    return before === after ? before : [before, after].find((offset) => offsetAt(clock - offset) === offset);
  };
}
