/** The values of a cursor column. They are kept as strings, since a number or a Date would round them. */
import { Ascii, isDigit } from '../core/ascii.js';
import type { SourceColumn } from '../db/snapshot.js';

export interface CursorScale {
  /** The canonical spelling of a value, or undefined if the string is not a value of the cursor. */
  read(text: string): string | undefined;
  compare(a: string, b: string): number;
  /** The value that is `distance` ids or seconds earlier. */
  before(value: string, distance: number): string;
}

const TIME =
  /^(\d{4}-(?:0[1-9]|1[0-2])-(?:0[1-9]|[12]\d|3[01]))(?:[ T]((?:[01]\d|2[0-3]):[0-5]\d)(:[0-5]\d)?(\.\d+)?)? ?(?:Z|UTC|([+-]\d\d)(?::?(\d\d))?)?$/;
const EARLIEST = Date.parse('0001-01-01T00:00:00Z');

const IDS: CursorScale = {
  read: (text) => (/^-?\d+$/.test(text) ? String(BigInt(text)) : undefined),
  compare: (a, b) => Number(BigInt(a) - BigInt(b)),
  before: (value, distance) => String(BigInt(value) - BigInt(distance)),
};

export function scaleOf({ kind }: SourceColumn): CursorScale {
  if (kind !== 'date' && kind !== 'timestamp') return IDS;
  const spell = (time: number, fraction = ''): string => {
    const [date, clock] = new Date(time).toISOString().split(/[T.]/);
    return kind === 'date' ? date : `${date} ${clock}${fraction}`;
  };
  return {
    read(text) {
      const [, date, clock = '00:00', seconds = ':00', fraction = '', hours, minutes = '00'] = TIME.exec(text) ?? [];
      if (date === undefined) return undefined;
      const places = fraction.slice(0, 7).replace(/\.?0*$/, '');
      if (hours === undefined) return kind === 'date' ? date : `${date} ${clock}${seconds}${places}`;
      const time = Date.parse(`${date}T${clock}${seconds}${hours}:${minutes}`);
      return Number.isNaN(time) ? undefined : spell(time, places);
    },
    compare: (a, b) => Number(a > b) - Number(a < b),
    before(value, distance) {
      const time = Date.parse(`${value.slice(0, 10)}T${value.slice(11, 19) || '00:00:00'}Z`);
      return spell(Math.max(EARLIEST, time - 1000 * distance), value.slice(19));
    },
  };
}

/**
 * The digits of the cell at `at`, up to any fraction, as a number. The number rises with the value but may be rounded,
 * so it only serves to skip the exact comparison for rows that are far from any bound. A negative id gives NaN.
 */
export function approximateValue(bytes: Uint8Array, at: number): number {
  if (bytes[at] === Ascii.Minus) return NaN;
  let rank = 0;
  for (let byte = bytes[at]; byte >= Ascii.Space && byte !== Ascii.Dot; byte = bytes[++at]) {
    if (isDigit(byte)) rank = rank * 10 + byte - Ascii.Zero;
  }
  return rank;
}
