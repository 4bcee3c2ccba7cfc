import type { Readable } from 'node:stream';
import { crc32 } from 'node:zlib';
import { type RetryPolicy, stopped, withRetry } from '../../core/retry.js';
import { fileChanged } from '../../storage/errors.js';
import type { Entry, Store } from '../../storage/store.js';
import type { OpenInput } from '../input.js';

/**
 * Reads a file of a store, and resumes at its offset when the transfer breaks.
 * Nothing is fetched before the first `next`.
 */
export class Download implements OpenInput {
  private readonly closed = new AbortController();
  private readonly policy: RetryPolicy;
  private readonly stopSignal: AbortSignal | undefined;
  private stream: Readable | undefined;
  private pieces: AsyncIterator<Buffer> | undefined;
  /** Ends the wait for a piece, also while there is no stream yet. */
  private interrupt: ((error: Error) => void) | undefined;
  private isRequesting = false;
  private delivered = 0;
  /** The stream that the last delivered bytes came from. */
  private deliveredBy: Readable | undefined;
  /** Of the delivered bytes. Where nothing else proves that the content is the same, a retry reads those bytes again. */
  private checksum = 0;

  constructor(
    private readonly store: Store,
    private readonly file: Entry,
    private readonly start: number,
    policy: RetryPolicy,
  ) {
    this.policy = { ...policy, signal: this.closed.signal };
    this.stopSignal = policy.signal;
    this.stopSignal?.addEventListener('abort', this.destroy);
  }

  [Symbol.asyncIterator](): AsyncIterator<Buffer> {
    // Each piece gets the full time for retries, so any progress resets that time.
    return { next: () => withRetry(this.policy, () => this.next()) };
  }

  readonly destroy = (): void => {
    this.stopSignal?.removeEventListener('abort', this.destroy);
    this.closed.abort();
    this.stream?.destroy(stopped());
    // A request that a silent server has yet to answer would keep the process from ending.
    if (this.isRequesting && this.stopSignal?.aborted) void this.store.close();
    this.interrupt?.(stopped());
  };

  private async next(): Promise<IteratorResult<Buffer>> {
    if (this.closed.signal.aborted) throw stopped();
    try {
      const next = await new Promise<IteratorResult<Buffer>>((resolve, reject) => {
        this.interrupt = reject;
        this.pieces ??= this.transfer();
        this.pieces.next().then(resolve, reject);
      });
      if (next.done) this.stopSignal?.removeEventListener('abort', this.destroy);
      else {
        this.delivered += next.value.length;
        this.checksum = crc32(next.value, this.checksum);
      }
      return next;
    } catch (error) {
      this.pieces = undefined;
      throw error;
    }
  }

  private async *transfer(): AsyncGenerator<Buffer> {
    const { store, file, start } = this;
    this.isRequesting = true;
    let repeated;
    try {
      const rest = await this.requestRest();
      repeated = rest ? 0 : this.delivered;
      this.stream = rest ?? (await store.read(file, start));
    } finally {
      this.isRequesting = false;
    }
    const { stream } = this;
    stream.on('error', () => {});
    if (this.closed.signal.aborted) this.destroy();
    let checksum = 0;
    for await (let piece of stream as AsyncIterable<Buffer>) {
      if (repeated > 0) {
        const count = Math.min(repeated, piece.length);
        checksum = crc32(piece.subarray(0, count), checksum);
        piece = piece.subarray(count);
        repeated -= count;
        if (repeated === 0 && checksum !== this.checksum) throw fileChanged(store.locate(file.path));
      }
      if (piece.length === 0) continue;
      this.deliveredBy = stream;
      yield piece;
    }
    if (repeated > 0) throw fileChanged(store.locate(file.path));
  }

  /** What follows the delivered bytes, if the store can prove that it belongs to them. */
  private async requestRest(): Promise<Readable | undefined> {
    const { store, file, deliveredBy } = this;
    if (!deliveredBy || file.version === undefined) return undefined;
    const offset = this.start + this.delivered;
    return store.resume ? store.resume(file, offset, deliveredBy) : store.read(file, offset);
  }
}
