/**
 * Casts for dates and timestamps, to the microsecond. They ignore the host's time zone, and refuse a date such as 30
 * February instead of rolling it over.
 */
import { LRUCache } from 'lru-cache';
import { daysIn } from '../core/calendar.js';
import { EtlError } from '../core/errors.js';

type Part = 'year' | 'month' | 'monthName' | 'day' | 'hour' | 'half' | 'minute' | 'second' | 'fraction' | 'offset';
type Parts = Partial<Record<Part, string>>;

/**
 * A date and time as written. `time` is its whole seconds, in epoch milliseconds as if it were UTC, and `fraction` is
 * the digits after the seconds.
 */
interface ClockTime {
  time: number;
  fraction: string;
  /** The offset from UTC in milliseconds, if the input gave one. */
  offset?: number;
}

const OFFSET = 'Z|UTC|GMT|[+-]\\d\\d(?::?\\d\\d)?';
const ISO = new RegExp(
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
const MONTHS = 'january february march april may june july august september october november december'.split(' ');
const MINUTE = 60_000;
const DAY = 24 * 60 * MINUTE;

/** The cast gives `YYYY-MM-DD`, or undefined if the string is not a date or has a time of day that would be lost. */
export function dateCast(formats: string[] = ['iso']): (text: string) => string | undefined {
  const read = compileFormats(formats);
  return (text) => {
    const clock = read(text);
    if (!clock || clock.time % DAY !== 0 || clock.fraction !== '' || clock.offset) return undefined;
    return format(clock.time)?.slice(0, 10);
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
    if (!clock || offset === undefined || clock.fraction.length > 6) return undefined;
    const seconds = format(clock.time - offset);
    return seconds && (clock.fraction ? `${seconds}.${clock.fraction}` : seconds);
  };
}

function format(time: number): string | undefined {
  const iso = new Date(time).toJSON() as string | null;
  return iso && /^(?!0000)\d{4}-/.test(iso) ? `${iso.slice(0, 10)} ${iso.slice(11, 19)}` : undefined;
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
  const pattern = written === 'iso' ? ISO : formatPattern(written);
  return (text) => {
    const parts = pattern.exec(text)?.groups;
    return parts && fromParts(parts);
  };
}

function formatPattern(written: string): RegExp {
  const fail = (reason: string): never => {
    const hint = "Formats look like dd/MM/yyyy or yyyy-MM-dd'T'HH:mm:ss.SSSX, or are iso, epoch or epoch-millis.";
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

function fromParts(parts: Parts): ClockTime | undefined {
  const { monthName, half, fraction = '' } = parts;
  const year = Number(parts.year);
  const day = Number(parts.day ?? 1);
  const minute = Number(parts.minute ?? 0);
  const second = Number(parts.second ?? 0);
  const month = monthName
    ? MONTHS.findIndex((name) => name.startsWith(monthName.toLowerCase())) + 1
    : +(parts.month ?? 1);
  let hour = Number(parts.hour ?? 0);
  if (half && (hour < 1 || hour > 12)) return undefined;
  if (half) hour = (hour % 12) + (half.toLowerCase() === 'p' ? 12 : 0);
  if (month < 1 || month > 12 || day < 1 || day > daysIn(year, month)) return undefined;
  if (hour > 23 || minute > 59 || second > 59) return undefined;

  const time = new Date(0).setUTCFullYear(year, month - 1, day) + (hour * 60 + minute) * MINUTE + second * 1000;
  const offset = parts.offset === undefined ? undefined : parseOffset(parts.offset);
  return Number.isNaN(offset) ? undefined : { time, fraction: fraction.replace(/0+$/, ''), offset };
}

/** The offset in milliseconds, or NaN if it is out of range. */
function parseOffset(text: string): number {
  const [, sign, hours = 0, minutes = 0, seconds = 0] = /([+-])(\d\d):?(\d\d)?:?(\d\d)?/.exec(text) ?? [];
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
