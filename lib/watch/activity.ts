import { addCounts, type Counts, noCounts, type Reject } from '../core/batch.js';
import type { Progress, Summary } from '../engine/index.js';
import { reasonPattern } from '../telemetry/reject-log.js';

export type FileOutcome = 'loaded' | 'skipped' | 'failed';

export interface FinishedFile {
  name: string;
  outcome: FileOutcome;
  counts: Counts;
  seconds: number;
  time: number;
  error?: string;
}

export type FileProgress = Omit<Progress, 'source'> & { name: string };

/** The throughput chart of the status page has `BARS` bars, each for this many seconds. */
export const BAR_SECONDS = 5;
export const BARS = 60;
const MAX_RECENT_FILES = 12;
const MAX_TABLES = 1000;
const MAX_REASONS = 200;

/** What the daemon is doing and has done, in bounded memory. */
export class Activity {
  readonly started = Date.now();
  readonly inProgress = new Set<FileProgress>();
  /** The latest first. */
  recent: FinishedFile[] = [];
  readonly files: Record<FileOutcome, number> = { loaded: 0, skipped: 0, failed: 0 };
  readonly counts = noCounts();
  /** Whether any record was rejected, or any file failed. */
  setAside = false;
  private resumed = 0;
  private readonly tables = new Map<string, number>();
  private readonly reasons = new Map<string, { code: string; reason: string; count: number }>();
  /** The records committed in each bar of the chart. Bars are numbered from 1970. */
  private readonly bars = new Map<number, number>();

  progress(file: FileProgress, { records, bytes = file.bytes }: { records: number; bytes?: number }): void {
    const bar = barAt(Date.now());
    this.bars.set(bar, (this.bars.get(bar) ?? 0) + Math.max(0, records - file.records));
    for (const old of this.bars.keys()) if (old <= bar - BARS) this.bars.delete(old);
    Object.assign(file, { records, bytes });
  }

  committed(summary: Summary): void {
    addCounts(this.counts, summary);
    this.resumed += summary.resumed;
    this.setAside ||= summary.setAside;
    for (const [table, rows] of Object.entries(summary.tables)) {
      if (this.tables.has(table) || this.tables.size < MAX_TABLES) {
        this.tables.set(table, (this.tables.get(table) ?? 0) + rows);
      }
    }
  }

  /** Every target reports the same rejected record, so `share` is 1 divided by the number of targets. */
  rejected({ code, reason: text }: Reject, share: number): void {
    const reason = reasonPattern(text);
    // A new reason replaces the rarest, so that months of rare reasons cannot crowd out today's.
    if (!this.reasons.has(reason) && this.reasons.size >= MAX_REASONS) {
      this.reasons.delete(this.topReasons.at(-1)!.reason);
    }
    this.reasons.set(reason, { code, reason, count: (this.reasons.get(reason)?.count ?? 0) + share });
  }

  /** A `partial` load is of lines appended to a followed file. It replaces that file's previous entry in `recent`. */
  finished(file: FinishedFile, partial: boolean): void {
    if (!partial) this.files[file.outcome]++;
    this.setAside ||= file.outcome === 'failed';
    this.recent = [file, ...this.recent.filter(({ name }) => !partial || name !== file.name)].slice(
      0,
      MAX_RECENT_FILES,
    );
  }

  /** The totals over all files, in the shape of a load's summary. */
  get totals(): Record<string, unknown> {
    const { counts, resumed, tables, files, started } = this;
    return { ...counts, resumed, tables: Object.fromEntries(tables), files, seconds: (Date.now() - started) / 1000 };
  }

  get topReasons(): { code: string; reason: string; count: number }[] {
    return [...this.reasons.values()].sort((a, b) => b.count - a.count);
  }

  /** Records a second in each bar, the oldest first. */
  get throughput(): number[] {
    const first = barAt(Date.now()) - BARS + 1;
    return Array.from({ length: BARS }, (_, index) => (this.bars.get(first + index) ?? 0) / BAR_SECONDS);
  }
}

function barAt(time: number): number {
  return Math.floor(time / 1000 / BAR_SECONDS);
}
