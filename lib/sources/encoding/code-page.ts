/** Turns a code page with one byte for each character into UTF-8, without making a string. */
import { isAscii } from 'node:buffer';

export class CodePage {
  /** For each byte, its UTF-8 in the low three bytes and the length of that UTF-8 in the high byte. */
  private readonly table: Int32Array;

  /** `characters` has the UTF-8 of every byte, and starts with ASCII. */
  constructor(characters: Buffer[]) {
    this.table = Int32Array.from(characters, (utf8) => utf8.readUIntLE(0, utf8.length) | (utf8.length << 24));
  }

  toUtf8(piece: Buffer): Buffer {
    if (isAscii(piece)) return piece;
    const out = Buffer.allocUnsafe(3 * piece.length + 4);
    const from = new DataView(piece.buffer, piece.byteOffset, piece.length);
    const to = new DataView(out.buffer, out.byteOffset, out.length);
    let length = 0;
    for (let at = 0; at < piece.length;) {
      // Four bytes of ASCII are copied at once. Near the end, -1 forces the path for a single byte.
      const word = at + 4 <= piece.length ? from.getInt32(at, true) : -1;
      const isPlain = (word & 0x80808080) === 0;
      const entry = isPlain ? word : this.table[piece[at]];
      to.setInt32(length, entry, true);
      length += isPlain ? 4 : entry >> 24;
      at += isPlain ? 4 : 1;
    }
    return out.subarray(0, length);
  }
}
