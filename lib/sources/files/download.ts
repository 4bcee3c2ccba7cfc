import { createHash } from 'node:crypto';
import type { Readable } from 'node:stream';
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
  /**
   * The hash of the delivered bytes, for a file without a version. A resumed transfer of such a file reads those bytes
   * again, since only they can show that the content is the same.
   */
  private readonly hash;

  constructor(
    private readonly store: Store,
    private readonly file: Entry,
    private readonly start: number,
    policy: RetryPolicy,
  ) {
    this.policy = { ...policy, signal: this.closed.signal };
    this.hash = file.version === undefined ? createHash('sha256') : undefined;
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
        this.hash?.update(next.value);
      }
      return next;
    } catch (error) {
      this.pieces = undefined;
      throw error;
    }
  }

  private async *transfer(): AsyncGenerator<Buffer> {
    const { store, file, start, delivered, hash } = this;
    let repeated = hash ? delivered : 0;
    this.isRequesting = true;
    try {
      this.stream = await store.read(file, start + delivered - repeated);
    } finally {
      this.isRequesting = false;
    }
    this.stream.on('error', () => {});
    if (this.closed.signal.aborted) this.destroy();
    const again = createHash('sha256');
    for await (let piece of this.stream as AsyncIterable<Buffer>) {
      if (repeated > 0) {
        const count = Math.min(repeated, piece.length);
        again.update(piece.subarray(0, count));
        piece = piece.subarray(count);
        repeated -= count;
        if (repeated === 0 && !again.digest().equals(hash!.copy().digest())) {
          throw fileChanged(store.locate(file.path));
        }
      }
      if (piece.length > 0) yield piece;
    }
    if (repeated > 0) throw fileChanged(store.locate(file.path));
  }
}
