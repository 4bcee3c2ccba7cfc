/** The notations of numbers and dates that a column can be read in, and written in again. */

export const DECIMAL_MARKS = ['.', ','] as const;
export const DATE_ORDERS = ['dmy', 'mdy', 'ymd'] as const;

export type DecimalMark = (typeof DECIMAL_MARKS)[number];
export type DateOrder = (typeof DATE_ORDERS)[number];

/** The offset column's value for a time in UTC. */
export const UTC_OFFSET = '+00:00';

/**
 * How the input wrote the values of an inferred column, so that stored values keep that form if the column widens to
 * text. A stored format, as part of TableSchema: do not rename the properties.
 */
export interface Spelling {
  /** The fewest digits after the point. */
  places: number;
  /** The decimal mark, if it is not a point. */
  point?: ',';
  /** The character between a number's thousands. */
  group?: string;
  /** The words for true and false, if they are not those. A word that has not occurred is ''. */
  words?: [string, string];
  /** A date that is not in ISO 8601, as literal text and DateTokens in braces: `{d} {Mon} {yyyy}`. */
  template?: string;
  /** The character between a timestamp's date and its time. */
  separator?: ' ' | 'T';
  /** How a timestamp says that it is in UTC, such as `Z`. */
  suffix?: string;
  /** The form of the other offsets, once there has been one. */
  offsets?: '+hh:mm' | '+hhmm' | '+hh';
  /** The column of the same table that holds each timestamp's offset. */
  offsetColumn?: string;
}

/**
 * A doubled letter has a leading zero. A name is in the case of its token. `ss` includes any fraction. `epoch`
 * and `epochMillis` count from 1970.
 */
export type DateToken =
  | 'yy'
  | 'yyyy'
  | 'M'
  | 'MM'
  | 'Mon'
  | 'MON'
  | 'mon'
  | 'Month'
  | 'MONTH'
  | 'month'
  | 'd'
  | 'dd'
  | 'Dy'
  | 'Day'
  | 'H'
  | 'HH'
  | 'h'
  | 'hh'
  | 'mm'
  | 'ss'
  | 'AM'
  | 'am'
  | 'offset'
  | 'epoch'
  | 'epochMillis';

/** Splits a template into literal text, at the even indexes, and tokens, at the odd ones. */
export function templatePieces(template: string): string[] {
  return template.split(/[{}]/);
}

export function isoTemplate(separator: string, isZoned: boolean): string {
  return `{yyyy}-{MM}-{dd}${separator}{HH}:{mm}:{ss}${isZoned ? '{offset}' : ''}`;
}
