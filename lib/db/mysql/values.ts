/** Writes rows as the VALUES of INSERT statements, for when LOAD DATA cannot be used. */
import { Ascii } from '../../core/ascii.js';
import { ByteWriter } from '../../core/byte-writer.js';
import { isNullCell } from '../../core/copy-text.js';
import type { BulkRows } from '../connection.js';

const NULL_WORD = Buffer.from('NULL').readUInt32BE();
const AS_NUMBER = { before: 'CAST(', after: ' AS UNSIGNED)' };

/** How a cell is written in a statement. LOAD DATA can give only `text`. */
type Literal = 'text' | 'bytes' | 'number';

/** A BIT column needs a number: given a string, it would store the character codes of the digits. */
export function literalsOf({ columns, binary, stored }: BulkRows): Literal[] {
  return columns.map((_, cell) => {
    if (binary?.[cell]) return 'bytes';
    return stored?.[cell]?.type.kind === 'bit' ? 'number' : 'text';
  });
}

/**
 * Turns rows into the tuples of INSERT statements, in lists of about `goal` bytes. The row format uses MySQL's own
 * escapes, so only quotes need escaping.
 */
export function* valueLists(rows: Buffer, goal: number, literals: Literal[]): Generator<Buffer> {
  const out = new ByteWriter(Math.min(goal, rows.length) * 2);
  let at = 0;
  while (at < rows.length) {
    const end = rows.indexOf(Ascii.LineFeed, at);
    if (out.length > 0 && out.length + 2 * (end - at) > goal) {
      yield out.view();
      out.length = 0;
    }
    out.text(out.length > 0 ? ',(' : '(');
    writeTuple(out, rows, at, end, literals);
    at = end + 1;
  }
  yield out.view();
}

function writeTuple(out: ByteWriter, rows: Buffer, at: number, end: number, literals: Literal[]): void {
  out.reserve(3 * (end - at) + literals.length * (AS_NUMBER.before.length + AS_NUMBER.after.length) + 8);
  const { bytes } = out;
  let length = out.length;
  for (let cell = 0; at <= end; at++, cell++) {
    if (isNullCell(rows, at)) {
      length = bytes.writeUInt32BE(NULL_WORD, length);
      at += 2;
    } else {
      const literal = literals[cell];
      if (literal === 'number') length += bytes.write(AS_NUMBER.before, length);
      if (literal === 'bytes') {
        // The cell `\\x00ff` becomes `x'00ff'`.
        bytes[length++] = rows[at + 2];
        at += 3;
      }
      bytes[length++] = Ascii.Apostrophe;
      for (; at < end && rows[at] !== Ascii.Tab; at++) {
        if (rows[at] === Ascii.Apostrophe) bytes[length++] = Ascii.Apostrophe;
        bytes[length++] = rows[at];
      }
      bytes[length++] = Ascii.Apostrophe;
      if (literal === 'number') length += bytes.write(AS_NUMBER.after, length);
    }
    bytes[length++] = at < end ? Ascii.Comma : Ascii.CloseParenthesis;
  }
  out.length = length;
}
