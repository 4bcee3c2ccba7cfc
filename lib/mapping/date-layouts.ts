/** The common ways to write a date and a time. Each pattern only splits a text into parts, which temporal.ts checks. */
import type { DateOrder } from '../core/spelling.js';

export type DatePart =
  'year' | 'month' | 'monthName' | 'day' | 'weekday' | 'hour' | 'half' | 'minute' | 'second' | 'fraction' | 'offset';

/** The parts are in the order of the text. */
export type DateParts = Partial<Record<DatePart, string>>;

export const OFFSET = 'Z|UTC|GMT|[+-]\\d\\d(?::?\\d\\d)?';
/** The hours from UTC of the zones that RFC 2822 names. Outside its dates, a name such as CST has several meanings. */
export const MAIL_ZONES: Record<string, number> = {
  UT: 0,
  EDT: -4,
  EST: -5,
  CDT: -5,
  CST: -6,
  MDT: -6,
  MST: -7,
  PDT: -7,
  PST: -8,
};

const YEAR = '(?<year>\\d{4})';
const SHORT_YEAR = '(?<year>\\d\\d)';
const MONTH = '(?<month>\\d\\d?)';
const MONTH_NAME = '(?<monthName>[a-z]{3,9})\\.?';
const DAY = '(?<day>\\d\\d?)';
const WEEKDAY = '(?<weekday>[a-z]{3,9}),? ';
const FRACTION = '(?:[.,](?<fraction>\\d+))?';
const CLOCK = `(?<hour>\\d\\d?):(?<minute>\\d\\d)(?::(?<second>\\d\\d)${FRACTION})?(?:\\s?(?<half>[ap])m)?`;
/** The time after a date. Logs of web servers have a colon before it. */
const TIME = `(?:(?:[T:]|,? +| at )${CLOCK}(?: ?(?<offset>${OFFSET}))?)?`;
/** Digits alone are a number, and `-0001` after them is more likely part of an id than an offset. */
const COMPACT_IS_TIME = '(?=\\d{8}T|[\\d.]+ ?(?:Z|UTC|GMT|[+-]\\d\\d:?(?:00|30|45))$)';

function layout(source: string): RegExp {
  return new RegExp(`^${source}$`, 'i');
}

/** Three numbers with the same separator between them, and any time. */
function numeric(first: string, second: string, third: string): RegExp {
  return layout(`${first}([-/.])${second}\\2${third}${TIME}`);
}

function dayAndMonthName(year: string): RegExp {
  return layout(`(?:${WEEKDAY})?${DAY}(?:[-/. ]|\\. )?${MONTH_NAME}(?:[-/ ]|, )?${year}${TIME}`);
}

/** The layouts that have one reading, whatever the order of day and month. */
const CLEAR_LAYOUTS = [
  numeric(YEAR, MONTH, DAY),
  dayAndMonthName(YEAR),
  layout(`(?:${WEEKDAY})?${MONTH_NAME}(?:-| +)${DAY}(?:-|,? )${YEAR}${TIME}`),
  layout(`${YEAR}[-/ ]${MONTH_NAME}[-/ ]${DAY}${TIME}`),
  layout(`${WEEKDAY}${DAY} ${MONTH_NAME} ${YEAR} ${CLOCK} (?<offset>${Object.keys(MAIL_ZONES).join('|')})`),
  // As C's `ctime` and the `date` command print it.
  layout(`${WEEKDAY}${MONTH_NAME} +${DAY} ${CLOCK}(?: (?<offset>${OFFSET}))? ${YEAR}`),
  layout(
    `${COMPACT_IS_TIME}${YEAR}(?<month>\\d\\d)(?<day>\\d\\d)T?(?<hour>\\d\\d)(?<minute>\\d\\d)` +
      `(?:(?<second>\\d\\d)${FRACTION})?(?: ?(?<offset>${OFFSET}))?`,
  ),
];

const ORDERED_LAYOUTS: Record<DateOrder, RegExp[]> = {
  dmy: [numeric(DAY, MONTH, YEAR), numeric(DAY, MONTH, SHORT_YEAR), dayAndMonthName(SHORT_YEAR)],
  mdy: [numeric(MONTH, DAY, YEAR), numeric(MONTH, DAY, SHORT_YEAR), dayAndMonthName(SHORT_YEAR)],
  ymd: [numeric(SHORT_YEAR, MONTH, DAY)],
};

function firstMatch(layouts: RegExp[], text: string): DateParts | undefined {
  for (const pattern of layouts) {
    const parts = pattern.exec(text)?.groups;
    if (parts) return parts;
  }
  return undefined;
}

/** Splits a date such as `2024/03/01` or `1 Mar 2024 10:00`, whose parts cannot be taken for each other. */
export function splitClearDate(text: string): DateParts | undefined {
  return firstMatch(CLEAR_LAYOUTS, text);
}

/** Splits a date such as `01/03/2024` or `1-Mar-24`, which can be read only if its order is known. */
export function splitOrderedDate(text: string, order: DateOrder): DateParts | undefined {
  return firstMatch(ORDERED_LAYOUTS[order], text);
}
