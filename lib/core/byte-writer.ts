/** Under this many bytes a loop is faster than a call into Buffer's native code. */
const SHORT_BYTES = 48;
/** The buffer always has this much room past `length`, so that a 4-byte word can be read or written across the end. */
const SLACK = 4;
/** From this many bytes on, `copyInto` uses `fill`. */
const LONG_COPY_BYTES = 512;

/** A growing buffer. Hot loops may call `reserve`, write to `bytes` themselves and then move `length`. */
export class ByteWriter {
  bytes: Buffer;
  /** The same memory, for loops that move four bytes at a time. */
  words: DataView;
  length = 0;

  constructor(capacity = 1024) {
    this.bytes = Buffer.allocUnsafeSlow(capacity + SLACK);
    this.words = new DataView(this.bytes.buffer);
  }

  reserve(count: number): void {
    if (this.length + count + SLACK > this.bytes.length) this.grow(count);
  }

  byte(value: number): void {
    this.reserve(1);
    this.bytes[this.length++] = value;
  }

  copy(source: Uint8Array, start: number, end: number): void {
    this.reserve(end - start);
    const bytes = this.bytes;
    let at = this.length;
    this.length += end - start;
    if (end - start > SHORT_BYTES)
      copyInto(bytes, at, new Uint8Array(source.buffer, source.byteOffset + start, end - start));
    else while (start < end) bytes[at++] = source[start++];
  }

  /** Like `copy`, but faster for short pieces. May read up to three bytes past `end`. */
  copyWords(source: DataView, start: number, end: number): void {
    this.reserve(end - start);
    const { words } = this;
    let at = this.length;
    this.length += end - start;
    for (; start < end; start += 4, at += 4) words.setInt32(at, source.getInt32(start, true), true);
  }

  text(value: string): void {
    this.reserve(value.length * 3);
    const bytes = this.bytes;
    if (value.length <= SHORT_BYTES) {
      let index = 0;
      for (; index < value.length && value.charCodeAt(index) < 0x80; index++) {
        bytes[this.length + index] = value.charCodeAt(index);
      }
      if (index === value.length) {
        this.length += index;
        return;
      }
    }
    this.length += bytes.write(value, this.length);
  }

  /** Writes a non-negative integer in decimal. */
  digits(value: number): void {
    if (value < 10) return this.byte(0x30 + value);
    if (value > 0x7fffffff) return this.text(String(value));
    let count = 1;
    for (let limit = 10; limit <= value; limit *= 10) count++;
    this.reserve(count);
    this.length += count;
    for (let at = this.length - 1, rest = value | 0; count > 0; count--, at--) {
      const tenth = (rest / 10) | 0;
      this.bytes[at] = 0x30 + rest - tenth * 10;
      rest = tenth;
    }
  }

  /** The bytes written so far. The view is valid until the next write. */
  view(): Buffer {
    return this.bytes.subarray(0, this.length);
  }

  private grow(count: number): void {
    const larger = Buffer.allocUnsafeSlow(Math.max(this.bytes.length * 2, this.length + count + SLACK));
    this.bytes.copy(larger, 0, 0, this.length);
    this.bytes = larger;
    this.words = new DataView(larger.buffer);
  }
}

/** On shared memory, `set` and `copy` move a word or even a byte at a time, whereas `fill` is a plain memcpy. */
export function copyInto(target: Buffer, at: number, source: Uint8Array): void {
  if (source.length < LONG_COPY_BYTES) target.set(source, at);
  else target.fill(source, at, at + source.length);
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** A copy of `array` with twice the length. */
export function doubled(array: Int32Array): Int32Array {
  const larger = new Int32Array(array.length * 2);
  larger.set(array);
  return larger;
}
