/** The number of days in a month of the Gregorian calendar. January is month 1. */
export function daysIn(year: number, month: number): number {
  if (month === 2) return year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0) ? 29 : 28;
  return month === 4 || month === 6 || month === 9 || month === 11 ? 30 : 31;
}

export const MONTHS = 'January February March April May June July August September October November December'.split(
  ' ',
);
/** In the order of `Date.getUTCDay`. */
export const WEEKDAYS = 'Sunday Monday Tuesday Wednesday Thursday Friday Saturday'.split(' ');

const DAY_MILLISECONDS = 24 * 60 * 60 * 1000;
/** The calendar repeats after 400 years. */
const CYCLE_YEARS = 400;
const CYCLE_DAYS = 146_097;
const EPOCH_WEEKDAY = WEEKDAYS.indexOf('Thursday');

/** The days since 1 January 1970. The year is moved by a cycle, because `Date.UTC` takes the year 7 for 1907. */
export function epochDay(year: number, month: number, day: number): number {
  return Date.UTC(year + CYCLE_YEARS, month - 1, day) / DAY_MILLISECONDS - CYCLE_DAYS;
}

/** The index in WEEKDAYS of a day since 1 January 1970. */
export function weekdayOf(days: number): number {
  return (((days + EPOCH_WEEKDAY) % 7) + 7) % 7;
}

/** Writes an offset from UTC as `+01:00`. */
export function formatOffset(minutes: number): string {
  const twoDigits = (value: number): string => String(value).padStart(2, '0');
  const size = Math.abs(minutes);
  return `${minutes < 0 ? '-' : '+'}${twoDigits(Math.floor(size / 60))}:${twoDigits(size % 60)}`;
}
