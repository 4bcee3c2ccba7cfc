/** Reads the parts of an interval as Postgres does, to tell whether a column with fewer fields or places would cut it. */

interface Interval {
  months: number;
  days: number;
  microseconds: number;
}

const SECOND = 1e6;
const MINUTE = 60 * SECOND;
const HOUR = 60 * MINUTE;
const DAY = 24 * HOUR;

/**
 * The first pattern that matches counts. Decades and larger units are whole years, which no column cuts, and are left
 * out.
 */
const UNITS: [unit: RegExp, part: keyof Interval, size: number][] = [
  [/^(us|mic)/, 'microseconds', 1],
  [/^(ms|millis)/, 'microseconds', 1000],
  [/^s/, 'microseconds', SECOND],
  [/^(m$|min)/, 'microseconds', MINUTE],
  [/^h/, 'microseconds', HOUR],
  [/^d(ays?)?$/, 'days', 1],
  [/^w/, 'days', 7],
  [/^mon/, 'months', 1],
  [/^y/, 'months', 12],
];

/** The resolution of a type whose smallest field is the hour or the minute. */
const STEPS: Record<string, number> = { hour: HOUR, minute: MINUTE };

const BELOW_MICROSECONDS = /:\d+\.\d{6}0*[1-9]|\.\d{6}0*[1-9]\d*\s*s/i;

/** Whether a column whose smallest field is `field`, with `places` for seconds, holds the interval as it is. */
export function intervalFits(text: string, field: string, places: number): boolean {
  if (BELOW_MICROSECONDS.test(text)) return false;
  const { months, days, microseconds } = parseInterval(text, field);
  if (field === 'year' || field === 'month') {
    return days === 0 && microseconds === 0 && (field === 'month' || months % 12 === 0);
  }
  return field === 'day' ? microseconds === 0 : microseconds % (STEPS[field] ?? SECOND / 10 ** places) === 0;
}

/** A number without a unit counts days if a time follows it, and otherwise counts in the smallest field. */
function parseInterval(text: string, field: string): Interval {
  const words = text
    .toLowerCase()
    // In ISO 8601, M means months before the T and minutes after it.
    .replace(/^\s*p([^t]*)t?/, (_, date: string) => `${date.replace('m', 'mon')} `)
    .replace(/^\s*([+-]?\d+)-(\d+)/, '$1 y $2 mon');
  const interval = { months: 0, days: 0, microseconds: 0 };
  const parts = /([+-]?)(\d+):(\d+(?:\.\d*)?)(?::([\d.]+))?|([+-]?[\d.]+)\s*([a-z]*)(?=(\s*[+-]?\d+:)?)/g;
  for (const [, sign, first, second, third, amount, unit, timeFollows] of words.matchAll(parts)) {
    if (first !== undefined) {
      // Two parts with a fraction are minutes and seconds.
      const [hours, minutes, seconds] = second.includes('.') ? [0, first, second] : [first, second, third ?? 0];
      const time = Number(hours) * HOUR + Number(minutes) * MINUTE + Number(seconds) * SECOND;
      interval.microseconds += Math.round(sign === '-' ? -time : time);
      continue;
    }
    const [, part, size] = UNITS.find(([pattern]) => pattern.test(unit || (timeFollows ? 'day' : field))) ?? [];
    if (part) add(interval, part, Number(amount) * size!);
  }
  return interval;
}

/** A fraction of a month becomes days, and a fraction of a day becomes time. */
function add(interval: Interval, part: keyof Interval, amount: number): void {
  const whole = part === 'microseconds' ? Math.round(amount) : Math.trunc(amount);
  interval[part] += whole;
  if (part === 'months') add(interval, 'days', (amount - whole) * 30);
  if (part === 'days') add(interval, 'microseconds', (amount - whole) * DAY);
}
