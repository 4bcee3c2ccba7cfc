/** Turns the row packets of MySQL's text protocol into rows, with no string or object for any cell. */
import { Ascii } from '../../core/ascii.js';
import { daysIn } from '../../core/calendar.js';
import { ESCAPE_LETTER, mayNeedEscape } from '../../core/copy-text.js';
import type { PageStream } from '../row-pages.js';
import { isTemporal, type SourceColumn } from '../snapshot.js';

const enum CopyMethod {
  Plain,
  Escaped,
  Hex,
  Date,
}

/** A cell starts with its length, or with one of these markers: NULL, or how many bytes of length follow. */
const enum Marker {
  Null = 251,
  TwoBytes,
  ThreeBytes,
}

const HEX_DIGITS = Buffer.from('0123456789abcdef');

export function rowCopier(
  columns: SourceColumn[],
  pages: PageStream,
): (packet: Buffer, start: number, end: number) => void {
  const methods = Uint8Array.from(columns, methodFor);
  let source: Buffer | undefined;
  let words: DataView = pages.out.words;
  return (packet, at, packetEnd) => {
    const { out } = pages;
    if (packet !== source) {
      source = packet;
      words = new DataView(packet.buffer, packet.byteOffset, packet.length);
    }
    out.reserve(2 * (packetEnd - at) + 4 * methods.length);
    const { bytes, words: outWords } = out;
    let to = out.length;
    for (let cell = 0; cell < methods.length; cell++) {
      let length = packet[at++];
      let isNull = length === Marker.Null;
      if (isNull) length = 0;
      else if (length > Marker.Null) {
        let size = 8;
        if (length === Marker.TwoBytes) size = 2;
        else if (length === Marker.ThreeBytes) size = 3;
        length = packet.readUIntLE(at, Math.min(size, 6));
        at += size;
      }
      const end = at + length;
      const method: CopyMethod = methods[cell];
      if (method === CopyMethod.Date && !isNull && !isInCalendar(packet, at)) {
        const { name } = columns[cell];
        pages.badDates.set(name, (pages.badDates.get(name) ?? 0) + 1);
        isNull = true;
      }

      if (isNull) {
        bytes[to++] = Ascii.Backslash;
        bytes[to++] = Ascii.UpperN;
      } else if (method === CopyMethod.Hex) {
        to += bytes.write('\\\\x', to, 'latin1');
        for (; at < end; at++) {
          bytes[to++] = HEX_DIGITS[packet[at] >> 4];
          bytes[to++] = HEX_DIGITS[packet[at] & 15];
        }
      } else {
        for (; at + 4 <= end; at += 4, to += 4) {
          const word = words.getInt32(at, true);
          if (method === CopyMethod.Escaped && mayNeedEscape(word) !== 0) break;
          outWords.setInt32(to, word, true);
        }
        for (; at < end; at++) {
          const letter = ESCAPE_LETTER[packet[at]];
          if (letter !== 0) bytes[to++] = Ascii.Backslash;
          bytes[to++] = letter === 0 ? packet[at] : letter;
        }
      }
      at = end;
      bytes[to++] = Ascii.Tab;
    }
    bytes[to - 1] = Ascii.LineFeed;
    out.length = to;
    pages.endRow();
  };
}

function methodFor(column: SourceColumn): CopyMethod {
  if (isTemporal(column)) return CopyMethod.Date;
  if (column.kind === 'binary') return CopyMethod.Hex;
  return column.kind === 'text' || column.kind === 'json' ? CopyMethod.Escaped : CopyMethod.Plain;
}

function twoDigits(bytes: Buffer, at: number): number {
  return (bytes[at] - Ascii.Zero) * 10 + bytes[at + 1] - Ascii.Zero;
}

/** Depending on its sql_mode, MySQL can store a zero for the month or the day, and even 30 February. */
function isInCalendar(bytes: Buffer, at: number): boolean {
  const year = 100 * twoDigits(bytes, at) + twoDigits(bytes, at + 2);
  const month = twoDigits(bytes, at + 5);
  const day = twoDigits(bytes, at + 8);
  return month >= 1 && day >= 1 && day <= daysIn(year, month);
}
