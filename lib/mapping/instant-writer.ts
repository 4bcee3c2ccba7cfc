/** Writes the cells for a timestamp with an offset, such as `2024-03-01T10:00:00+01:00`, without creating a string. */
import { Ascii } from '../core/ascii.js';
import type { ByteWriter } from '../core/byte-writer.js';
import { UTC_OFFSET } from '../core/spelling.js';
import { clockMinutes, offsetMinutes, zonedTimeEnd } from './plain-values.js';

/** Positions in `YYYY-MM-DD HH:MM:SS.f`. */
const SEPARATOR_AT = 10;
const HOUR_AT = 11;
const MINUTE_AT = 14;
const POINT_AT = 19;
const MINUTES_IN_DAY = 24 * 60;

/** Writes the time in UTC. Returns false, having written nothing, for another form, or if the day in UTC is another. */
export function writeInstant(out: ByteWriter, bytes: Uint8Array, start: number, end: number): boolean {
  let timeEnd = zonedTimeEnd(bytes, start, end);
  if (timeEnd < 0) return false;
  const minutes = clockMinutes(bytes, start + HOUR_AT) - offsetMinutes(bytes, timeEnd);
  if (minutes < 0 || minutes >= MINUTES_IN_DAY) return false;
  // The cast drops the trailing zeros of a fraction, so this does too.
  while (timeEnd > start + POINT_AT && bytes[timeEnd - 1] <= Ascii.Zero) timeEnd--;

  const cell = out.length;
  out.copy(bytes, start, timeEnd);
  out.bytes[cell + SEPARATOR_AT] = Ascii.Space;
  setTwoDigits(out.bytes, cell + HOUR_AT, (minutes / 60) | 0);
  setTwoDigits(out.bytes, cell + MINUTE_AT, minutes % 60);
  return true;
}

/** Writes the offset. Returns false, having written nothing, for another form. */
export function writeOffset(out: ByteWriter, bytes: Uint8Array, start: number, end: number): boolean {
  const timeEnd = zonedTimeEnd(bytes, start, end);
  if (timeEnd < 0) return false;
  if (end - timeEnd === UTC_OFFSET.length) out.copy(bytes, timeEnd, end);
  else out.text(UTC_OFFSET);
  return true;
}

function setTwoDigits(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = Ascii.Zero + ((value / 10) | 0);
  bytes[at + 1] = Ascii.Zero + (value % 10);
}
