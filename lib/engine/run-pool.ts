import type { Deduplicator } from '../dedup/deduplicator.js';
import type { PipelineRun } from './pipeline-run.js';

/** How long a run waits for the next load. This is short, because the run holds locks and cached table definitions. */
const IDLE_MS = 50;
/** After this long a run takes no more loads, so that other processes get their turn at its tables. */
const MAX_AGE_MS = 2000;

/**
 * Keeps runs open for a moment, in case the next load has the same key: the same tables and settings. Opening a run
 * reads the definitions of all its tables, which takes several times as long as loading a small file.
 */
export class RunPool {
  private readonly idle = new Map<PipelineRun, { key: string; timer: NodeJS.Timeout }>();
  private readonly firstAdded = new WeakMap<PipelineRun, number>();
  /** The Deduplicator of the run that was closed last. */
  private lastDeduplicator: { key: string; dedup: Deduplicator } | undefined;
  private closed: Promise<unknown> = Promise.resolve();

  add(key: string, run: PipelineRun): void {
    if (!this.firstAdded.has(run)) this.firstAdded.set(run, performance.now());
    this.idle.set(run, { key, timer: setTimeout(() => this.close(run), IDLE_MS) });
  }

  /** If no run fits, this closes all the idle runs first, since they may hold a lock or a file that a new run needs. */
  async take(key: string, signal: AbortSignal | undefined): Promise<PipelineRun | undefined> {
    for (const [run, entry] of this.idle) {
      const age = performance.now() - this.firstAdded.get(run)!;
      if (entry.key !== key || run.signal !== signal || age > MAX_AGE_MS) continue;
      this.remove(run);
      return run;
    }
    await this.closeAll();
    return undefined;
  }

  takeDeduplicator(key: string): Deduplicator | undefined {
    const { lastDeduplicator } = this;
    if (lastDeduplicator?.key !== key) return undefined;
    this.lastDeduplicator = undefined;
    return lastDeduplicator.dedup;
  }

  async closeAll(): Promise<void> {
    for (const run of this.idle.keys()) this.close(run);
    await this.closed;
  }

  private close(run: PipelineRun): void {
    this.lastDeduplicator = { key: this.idle.get(run)!.key, dedup: run.dedup };
    this.remove(run);
    this.closed = Promise.all([this.closed, run.close()]).then(() => {});
  }

  private remove(run: PipelineRun): void {
    clearTimeout(this.idle.get(run)!.timer);
    this.idle.delete(run);
  }
}
