import type { Deduplicator } from '../dedup/deduplicator.js';
import type { PipelineRun } from './pipeline-run.js';

/** How long a run waits for the next load. It holds locks and what it knows of the tables, so this is short. */
const LINGER_MS = 50;
/** After this long a run takes no more loads, so that other processes get their turn at its tables. */
const LIFE_MS = 2000;

/**
 * Runs that stay open for a moment, in case the next load has the same terms. Opening one reads the definitions of
 * all its tables, which takes several times as long as loading a small file.
 */
export class RunPool {
  private readonly waiting = new Map<PipelineRun, { terms: string; timer: NodeJS.Timeout }>();
  private readonly firstParked = new WeakMap<PipelineRun, number>();
  /** What the last run to close has left. */
  private lastDeduplicator: { terms: string; dedup: Deduplicator } | undefined;
  private closed: Promise<unknown> = Promise.resolve();

  add(terms: string, run: PipelineRun): void {
    if (!this.firstParked.has(run)) this.firstParked.set(run, performance.now());
    this.waiting.set(run, { terms, timer: setTimeout(() => this.close(run), LINGER_MS) });
  }

  /** If none fits, it resolves when all have closed, since they may hold a lock or a file that a new one needs. */
  async take(terms: string, signal: AbortSignal | undefined): Promise<PipelineRun | undefined> {
    for (const [run, parked] of this.waiting) {
      const age = performance.now() - this.firstParked.get(run)!;
      if (parked.terms !== terms || run.context.signal !== signal || age > LIFE_MS) continue;
      this.remove(run);
      return run;
    }
    await this.closeAll();
    return undefined;
  }

  inherit(terms: string): Deduplicator | undefined {
    const { lastDeduplicator } = this;
    if (lastDeduplicator?.terms !== terms) return undefined;
    this.lastDeduplicator = undefined;
    return lastDeduplicator.dedup;
  }

  async closeAll(): Promise<void> {
    for (const run of this.waiting.keys()) this.close(run);
    await this.closed;
  }

  private close(run: PipelineRun): void {
    this.lastDeduplicator = { terms: this.waiting.get(run)!.terms, dedup: run.dedup };
    this.remove(run);
    this.closed = Promise.all([this.closed, run.close()]).then(() => {});
  }

  private remove(run: PipelineRun): void {
    clearTimeout(this.waiting.get(run)!.timer);
    this.waiting.delete(run);
  }
}
