import { Writable } from 'node:stream';
import { type Batch, countRecords } from '../../core/batch.js';
import { stopped } from '../../core/retry.js';

/** Hands each batch to every target, with up to `concurrency` batches under way. The slowest target sets the pace. */
export class FanOut extends Writable {
  /** One promise for each batch under way, oldest first. They never reject. */
  private readonly underWay: Promise<void>[] = [];
  /** The first error of a target, which is the cause of any later errors. */
  private failure: unknown;
  private recordCount = 0;

  constructor(
    private readonly writeToTargets: (batch: Batch) => Promise<void>[],
    private readonly concurrency: number,
  ) {
    super({ objectMode: true, highWaterMark: 1 });
  }

  /** The number of records that were handed to the targets. */
  get records(): number {
    return this.recordCount;
  }

  /** Awaits the pipeline that ends in this stage. On an error, waits for the batches under way, then throws. */
  async waitFor(pipeline: Promise<void>, signal?: AbortSignal): Promise<void> {
    try {
      await pipeline;
    } catch (error) {
      await this.idle();
      throw this.failure ?? (signal?.aborted ? stopped() : error);
    }
  }

  override _write(batch: Batch, _: string, done: (error?: Error | null) => void): void {
    for (const { statuses } of batch) this.recordCount += countRecords(statuses);
    const writes = this.writeToTargets(batch).map((write) =>
      write.catch((error: Error) => {
        this.failure ??= error;
        this.destroy(error);
      }),
    );
    const previous = this.underWay.at(-1);
    this.underWay.push(
      Promise.all([previous, ...writes]).then(() => {
        void this.underWay.shift();
        for (const segment of batch) segment.release?.();
      }),
    );
    if (this.underWay.length < this.concurrency) done();
    else void this.underWay[0].then(() => done());
  }

  override _final(done: () => void): void {
    void this.idle().then(done);
  }

  private async idle(): Promise<void> {
    await this.underWay.at(-1);
  }
}
