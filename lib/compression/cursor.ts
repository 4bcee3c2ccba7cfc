import type { Bytes } from '../core/peekable.js';

const EMPTY = Buffer.alloc(0);

/** Reads a container format: some fields of known length, then a payload, then fields again. */
export class Cursor {
  private rest: Buffer = EMPTY;
  private readonly iterator: AsyncIterator<Buffer>;

  constructor(source: Bytes) {
    this.iterator = source[Symbol.asyncIterator]();
  }

  /** The next bytes, without consuming them: at least `length`, unless the input ends first. */
  async ahead(length: number): Promise<Buffer> {
    const pieces = [];
    let total = this.rest.length;
    while (total < length) {
      // The source may read into the same memory again.
      if (this.rest.length > 0) pieces.push(Buffer.from(this.rest));
      const next = await this.iterator.next();
      this.rest = next.done ? EMPTY : next.value;
      total += this.rest.length;
      if (next.done) break;
    }
    if (pieces.length > 0) this.rest = Buffer.concat([...pieces, this.rest]);
    return this.rest;
  }

  /** Consumes bytes that `ahead` has returned. */
  skip(length: number): void {
    this.rest = this.rest.subarray(length);
  }

  /** Skips to the next `mark`, or to the end of the input. Returns whether `mark` was found. */
  async skipTo(mark: Buffer): Promise<boolean> {
    for (;;) {
      const bytes = await this.ahead(mark.length);
      if (bytes.length < mark.length) return false;
      const at = bytes.indexOf(mark);
      this.skip(at < 0 ? bytes.length - mark.length + 1 : at);
      if (at >= 0) return true;
    }
  }

  /** A copy of the next `length` bytes. */
  async take(length: number): Promise<Buffer> {
    const bytes = Buffer.from((await this.ahead(length)).subarray(0, length));
    if (bytes.length < length) throw new Error('unexpected end of file');
    this.skip(length);
    return bytes;
  }

  /** The next `length` bytes, in pieces. */
  async *stream(length: number): Bytes {
    while (length > 0) {
      const piece = (await this.ahead(1)).subarray(0, length);
      if (piece.length === 0) throw new Error('unexpected end of file');
      this.skip(piece.length);
      length -= piece.length;
      yield piece;
    }
  }
}
