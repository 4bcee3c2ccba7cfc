/**
 * SQL for a column that was widened to text. It turns the database's spelling of each old value back into the input's
 * spelling. The expressions use only what Postgres, MySQL and DuckDB have in common.
 */
import { MONTHS, WEEKDAYS } from '../../../core/calendar.js';
import type { ColumnSchema } from '../../../core/schema.js';
import { type DateToken, isoTemplate, type Spelling, templatePieces, UTC_OFFSET } from '../../../core/spelling.js';
import { quoteText } from '../../../db/quote.js';

/** The column that holds the offset of each timestamp. */
export interface StoredOffsets {
  column: string;
  /** Its distinct values. */
  values: string[];
  /** The database's type for a timestamp without a zone. */
  timestampType: string;
}

/** Enough groups of three for the 38 digits of a decimal. */
const MAX_GROUPS = 13;
/** For each month, the days before it in a year that begins in March. */
const DAYS_BEFORE = [306, 337, 0, 31, 61, 92, 122, 153, 184, 214, 245, 275];
/** The days from the last of February of the year 0, which was a Tuesday, to 1 January 1970. */
const DAYS_TO_1970 = 719_469;
const TUESDAY = 2;

export function asWritten(column: string, { type, spelling }: ColumnSchema, offsets?: StoredOffsets): string {
  if (type === 'boolean') return booleanAsWritten(column, spelling);
  if (!spelling || (type === 'bigint' && !spelling.group) || (type === 'date' && !spelling.template)) return column;
  const isNumber = type === 'bigint' || type === 'decimal';
  const text = isNumber ? numberAsWritten(column, spelling) : dateAsWritten(column, spelling, offsets);
  return `CASE WHEN ${column} IS NOT NULL THEN ${text} END`;
}

/** MySQL writes a boolean as a digit, and the others as a word. */
function booleanAsWritten(column: string, spelling: Spelling | undefined): string {
  const [yes, no] = ['true', 'false'].map((word, index) => quoteText(spelling?.words?.[index] || word));
  return `CASE WHEN ${column} IN ('1', 'true') THEN ${yes} WHEN ${column} IN ('0', 'false') THEN ${no} ELSE ${column} END`;
}

function numberAsWritten(column: string, spelling: Spelling): string {
  const whole = `SUBSTR(${column}, 1, ${pointIn(column)} - 1)`;
  return `CONCAT(${spelling.group ? grouped(whole, spelling.group) : whole}, ${fractionOf(column, spelling)})`;
}

/** The position of the point, which is past the end if there is none. */
function pointIn(text: string): string {
  return `POSITION('.' IN CONCAT(${text}, '.'))`;
}

/** The mark and the digits after it. Trailing zeros are removed, but only down to the places that every value had. */
function fractionOf(text: string, { places, point }: Spelling): string {
  const digits = `SUBSTR(${text}, ${pointIn(text)} + 1)`;
  const always = `LEFT(CONCAT(${digits}, '${'0'.repeat(places)}'), ${places})`;
  const further = `TRIM(TRAILING '0' FROM SUBSTR(${digits}, ${places + 1}))`;
  const mark = quoteText(point ?? '.');
  return `TRIM(TRAILING ${mark} FROM CONCAT(${mark}, ${always}, ${further}))`;
}

function grouped(whole: string, group: string): string {
  const reversed = `REVERSE(REPLACE(${whole}, '-', ''))`;
  const groups = Array.from({ length: MAX_GROUPS }, (_, index) => `SUBSTR(${reversed}, ${3 * index + 1}, 3), '_'`);
  const digits = `REVERSE(TRIM(TRAILING '_' FROM CONCAT(${groups.join(', ')})))`;
  return `CONCAT(CASE WHEN LEFT(${whole}, 1) = '-' THEN '-' ELSE '' END, REPLACE(${digits}, '_', ${quoteText(group)}))`;
}

/** Without `offsets`, an instant is written in UTC. */
function dateAsWritten(column: string, spelling: Spelling, offsets: StoredOffsets | undefined): string {
  const isZoned = Boolean(spelling.suffix) || spelling.offsets !== undefined;
  const { separator = ' ', template = isoTemplate(separator, isZoned) } = spelling;
  const clock = offsets ? localTime(column, offsets) : column;
  const pieces = templatePieces(template).map((piece, index) => {
    if (index % 2 === 0) return quoteText(piece);
    if (piece === 'offset') return offsetAsWritten(spelling, offsets);
    const part = datePart(piece as Exclude<DateToken, 'offset'>, clock);
    // Postgres and DuckDB end an instant with +00.
    return piece === 'ss' ? `${part}, ${fractionOf(`REPLACE(${column}, '+00', '')`, spelling)}` : part;
  });
  return `CONCAT(${pieces.join(', ')})`;
}

/** The databases share only intervals that are literals, so each offset gets a case of its own. */
function localTime(column: string, { column: offset, values, timestampType }: StoredOffsets): string {
  const instant = `CAST(LEFT(${column}, 19) AS ${timestampType})`;
  const cases = [...new Set([UTC_OFFSET, ...values])].map((value) => {
    const minutes = Number(value.slice(0, 3)) * 60 + Number(value[0] + value.slice(4));
    return `WHEN ${quoteText(value)} THEN ${instant} + INTERVAL '${minutes}' MINUTE`;
  });
  return `CONCAT(CASE ${offset} ${cases.join(' ')} ELSE ${instant} END, '')`;
}

function offsetAsWritten({ suffix, offsets: form }: Spelling, offsets: StoredOffsets | undefined): string {
  const written = (offset: string): string => {
    if (offset === UTC_OFFSET && suffix) return quoteText(suffix);
    if (form === '+hh') return quoteText(offset.replace(':00', ''));
    return quoteText(form === '+hhmm' ? offset.replace(':', '') : offset);
  };
  if (!offsets?.values.length) return written(UTC_OFFSET);
  const cases = offsets.values.map((value) => `WHEN ${quoteText(value)} THEN ${written(value)}`);
  return `CASE ${offsets.column} ${cases.join(' ')} ELSE ${written(UTC_OFFSET)} END`;
}

/** `clock` starts with `YYYY-MM-DD HH:MM:SS`, or is only the date. */
function datePart(token: Exclude<DateToken, 'offset'>, clock: string): string {
  const digits = (start: number, length = 2): string => `SUBSTR(${clock}, ${start}, ${length})`;
  const [year, month, day, hour] = [digits(1, 4), digits(6), digits(9), digits(12)];
  const short = (name: string): string => name.slice(0, 3);
  const monthName = (names: string[]): string => choose(`${asNumber(month)} - 1`, names);
  const hours = Array.from({ length: 24 }, (_, index) => index);
  const ofHour = (write: (value: number) => string): string => choose(asNumber(hour), hours.map(write));
  const minutes = `((${dayCount(year, month, day)} - ${DAYS_TO_1970}) * 24 + ${asNumber(hour)}) * 60 + ${asNumber(digits(15))}`;
  const seconds = `((${minutes}) * 60 + ${asNumber(digits(18))})`;
  const fraction = `SUBSTR(REPLACE(${clock}, '+00', ''), 21)`;
  const parts: Record<typeof token, () => string> = {
    yyyy: () => year,
    yy: () => digits(3),
    MM: () => month,
    M: () => `CONCAT(${asNumber(month)}, '')`,
    Mon: () => monthName(MONTHS.map(short)),
    MON: () => `UPPER(${parts.Mon()})`,
    mon: () => `LOWER(${parts.Mon()})`,
    Month: () => monthName(MONTHS),
    MONTH: () => `UPPER(${parts.Month()})`,
    month: () => `LOWER(${parts.Month()})`,
    dd: () => day,
    d: () => `CONCAT(${asNumber(day)}, '')`,
    Dy: () => choose(weekdayIndex(year, month, day), WEEKDAYS.map(short)),
    Day: () => choose(weekdayIndex(year, month, day), WEEKDAYS),
    HH: () => hour,
    H: () => ofHour(String),
    hh: () => ofHour((value) => String(value % 12 || 12).padStart(2, '0')),
    h: () => ofHour((value) => String(value % 12 || 12)),
    mm: () => digits(15),
    ss: () => digits(18),
    AM: () => ofHour((value) => (value < 12 ? 'AM' : 'PM')),
    am: () => `LOWER(${parts.AM()})`,
    epoch: () => asWhole(seconds),
    epochMillis: () => asWhole(`${seconds} * 1000 + ${asNumber(`LEFT(CONCAT(${fraction}, '000'), 3)`)}`),
  };
  return parts[token]();
}

/** 0 for Sunday. */
function weekdayIndex(year: string, month: string, day: string): string {
  return `MOD(${dayCount(year, month, day)} + ${TUESDAY}, 7)`;
}

/** January and February count towards the year before, so that a leap day is the last of its year. */
function dayCount(year: string, month: string, day: string): string {
  const years = `(${asNumber(year)} - CASE WHEN ${month} < '03' THEN 1 ELSE 0 END)`;
  const leapDays = `FLOOR(${years} / 4) - FLOOR(${years} / 100) + FLOOR(${years} / 400)`;
  const daysBefore = choose(`${asNumber(month)} - 1`, DAYS_BEFORE.map(String));
  return `${years} * 365 + ${leapDays} + ${asNumber(daysBefore)} + ${asNumber(day)}`;
}

function asWhole(number: string): string {
  return `CONCAT(CAST(${number} AS DECIMAL(15, 0)), '')`;
}

function asNumber(digits: string): string {
  return `CAST(${digits} AS DECIMAL(4, 0))`;
}

/** The text at an index, from 0. */
function choose(index: string, texts: string[]): string {
  return `CASE ${index} ${texts.map((text, at) => `WHEN ${at} THEN ${quoteText(text)}`).join(' ')} END`;
}
