/**
 * How the input wrote the values of an inferred column, so that stored values keep that form if the column widens to
 * text.
 */
export interface Spelling {
  /** The fewest digits after the point. */
  places: number;
  /** The character between a timestamp's date and its time, and the suffix after the time. */
  separator?: ' ' | 'T';
  suffix?: '' | 'Z' | '+00:00';
}
