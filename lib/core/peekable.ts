import { setTimeout } from 'node:timers/promises';

/** A piece is good only until the next is asked for, so that a source can read into the same memory again. */
export type Bytes = AsyncIterable<Buffer>;

/** Bytes whose start can be looked at before they are read. */
export class Peekable implements Bytes {
  /** Whether the input has no more than what was peeked at. */
  ended = false;
  private buffered: Buffer[] = [];
  private bufferedLength = 0;
  private readonly iterator: AsyncIterator<Buffer>;
  private pendingRead: Promise<void> | undefined;
  /** An error waits until the bytes before it have been read. */
  protected failure: { error: unknown } | undefined;

  constructor(source: Bytes) {
    this.iterator = source[Symbol.asyncIterator]();
  }

  /**
   * At least the first `length` bytes, unless the input is shorter. With `patienceMs`, a slow pipe that has given
   * something need not give them all.
   */
  async peek(length: number, maxWaitMs?: number): Promise<Buffer> {
    const timer = new AbortController();
    let timeout: Promise<'late'> | undefined;
    while (this.bufferedLength < length && !this.ended && !this.failure) {
      if (maxWaitMs !== undefined && this.bufferedLength > 0) {
        timeout ??= setTimeout(maxWaitMs, 'late' as const, { signal: timer.signal }).catch(() => 'late');
      }
      const outcome = await Promise.race(timeout ? [this.pull(), timeout] : [this.pull()]);
      if (outcome === 'late') break;
    }
    if (timeout) timer.abort();
    if (this.buffered.length !== 1) this.buffered = [Buffer.concat(this.buffered)];
    return this.buffered[0];
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Buffer> {
    // What is held must not wait for a read that a quiet pipe has left pending.
    while (this.buffered.length > 0 || (this.pendingRead && !this.failure)) {
      const bytes = this.buffered.shift();
      if (!bytes) await this.pendingRead;
      else if (bytes.length > 0) yield bytes;
    }
    if (this.failure) throw this.failure.error;
    if (!this.ended) yield* { [Symbol.asyncIterator]: () => this.iterator };
  }

  private pull(): Promise<void> {
    this.pendingRead ??= this.iterator.next().then(
      (next) => {
        this.pendingRead = undefined;
        this.ended = next.done === true;
        if (next.done) return;
        this.buffered.push(Buffer.from(next.value));
        this.bufferedLength += next.value.length;
      },
      (error: unknown) => {
        this.failure = { error };
      },
    );
    return this.pendingRead;
  }
}
