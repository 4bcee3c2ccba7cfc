import { Writable } from 'node:stream';
import type { Batch } from '../../core/batch.js';

/** Hands each batch to every target, with up to `concurrency` batches under way. The slowest target sets the pace. */
export class FanOut extends Writable {
  private readonly underWay: Promise<void>[] = [];
  /** The first error of a target, which is the cause of any others. */
  failure: unknown;

  constructor(
    private readonly deliver: (batch: Batch) => Promise<void>[],
    private readonly concurrency: number,
  ) {
    super({ objectMode: true, highWaterMark: 1 });
  }

  override _write(batch: Batch, _: string, done: (error?: Error | null) => void): void {
    const deliveries = this.deliver(batch).map((delivery) =>
      delivery.catch((error: Error) => {
        this.failure ??= error;
        this.destroy(error);
      }),
    );
    const before = this.underWay.at(-1);
    this.underWay.push(
      Promise.all([before, ...deliveries]).then(() => {
        void this.underWay.shift();
        for (const segment of batch) segment.release?.();
      }),
    );
    if (this.underWay.length < this.concurrency) done();
    else void this.underWay[0].then(() => done());
  }

  override _final(done: () => void): void {
    void this.settled().then(done);
  }

  /** Resolves when no batch is under way any more, also after an error. */
  async settled(): Promise<void> {
    await this.underWay.at(-1);
  }
}
