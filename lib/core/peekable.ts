import { setTimeout } from 'node:timers/promises';

/** Each buffer is valid only until the next is requested, so that a source can reuse its memory. */
export type Bytes = AsyncIterable<Buffer>;

/** A byte stream whose start can be inspected without consuming it. */
export class Peekable implements Bytes {
  /** Whether peeking has reached the end of the input. */
  ended = false;
  private buffered: Buffer[] = [];
  private bufferedLength = 0;
  private readonly iterator: AsyncIterator<Buffer>;
  private pendingRead: Promise<void> | undefined;
  /** An error of the source. It is thrown once the bytes before it have been read. */
  protected failure: { error: unknown } | undefined;

  constructor(source: Bytes) {
    this.iterator = source[Symbol.asyncIterator]();
  }

  /**
   * Returns at least the first `length` bytes, unless the input is shorter. With `maxWaitMs`, returns fewer once that
   * long has passed since the first bytes of a slow pipe arrived.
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
    // Buffered bytes come first, so that they do not wait for a pending read on an idle pipe.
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
