import { Transform, type TransformCallback } from 'node:stream';
import type { Batch, Segment } from '../../core/batch.js';
import { FLUSH_MS, MEGABYTE } from '../../core/limits.js';
import { measure } from '../../telemetry/metrics.js';

/** A batch keeps its input until it is committed, so memory depends on this more than on the number of records. */
const BATCH_BYTES = 8 * MEGABYTE;
/** A batch is sent at this share of its limit in bytes, since one more segment would probably take it over. */
const NEARLY_FULL = 0.9;

/** Gathers segments into batches of at most `size` records. */
export class Batcher extends Transform {
  private batch: Batch = [];
  private records = 0;
  private timer: NodeJS.Timeout | undefined;
  /** The time since which a batch has been waiting for the targets. */
  private blockedSince: number | undefined;

  constructor(
    private readonly size: number,
    private readonly bytes = BATCH_BYTES,
  ) {
    super({ objectMode: true, writableHighWaterMark: 1, readableHighWaterMark: 1 });
  }

  override _transform(segment: Segment, _: string, done: TransformCallback): void {
    if (this.records + segment.statuses.length > this.size || segment.schema !== this.batch[0]?.schema) this.send();
    this.batch.push(segment);
    this.records += segment.statuses.length;
    if (this.records === this.size || segment.end.offset - this.batch[0].offset > this.bytes * NEARLY_FULL) this.send();
    else this.timer ??= setTimeout(() => this.send(), FLUSH_MS);
    done();
  }

  override _read(size: number): void {
    if (this.blockedSince !== undefined) measure('backpressureSeconds', (performance.now() - this.blockedSince) / 1000);
    this.blockedSince = undefined;
    super._read(size);
  }

  override _flush(done: TransformCallback): void {
    this.send();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    clearTimeout(this.timer);
    done(error);
  }

  private send(): void {
    clearTimeout(this.timer);
    if (this.batch.length > 0 && !this.push(this.batch)) this.blockedSince ??= performance.now();
    this.batch = [];
    this.records = 0;
    this.timer = undefined;
  }
}
