import { formatCount } from '../core/errors.js';
import { formatBytes, formatDuration, printable } from './text.js';

export interface ProgressState {
  bytes: number;
  totalBytes: number | undefined;
  records: number;
}

const BAR_WIDTH = 20;
/** A narrower terminal has room only for the figures. */
const MIN_WIDTH_FOR_BAR = 79;
const PLAIN_LINE_MS = 5000;
/** Rates are taken over this long. */
const WINDOW_MS = 10_000;

/** Messages and progress on one stream: a bar that is redrawn on a terminal, and a line now and then elsewhere. */
export class ProgressPrinter {
  private readonly history: (ProgressState & { time: number })[];
  private lastPlainLine: number;
  private barShown = false;
  private isSkipping = false;

  constructor(
    private readonly stream: NodeJS.WriteStream,
    private readonly clock = (): number => performance.now(),
  ) {
    this.lastPlainLine = clock();
    this.history = [{ bytes: 0, totalBytes: undefined, records: 0, time: clock() }];
  }

  say(...lines: string[]): void {
    this.stream.write(`${this.barShown ? '\r\x1b[K' : ''}${lines.map((line) => `${printable(line)}\n`).join('')}`);
    this.barShown = false;
  }

  /** Bytes that are loaded already pass far faster than others, so the rates start anew with the next record. */
  skipping(): void {
    this.isSkipping = true;
    this.history.length = 0;
  }

  progress(state: ProgressState): void {
    const time = this.clock();
    if (this.isSkipping) {
      this.isSkipping = this.history.every(({ records }) => records === state.records);
      this.history.length = 0;
    }
    this.history.push({ ...state, time });
    while (this.history.length > 1 && time - this.history[1].time > WINDOW_MS) this.history.shift();
    const { bytes, totalBytes } = state;

    if (this.stream.isTTY && process.env.TERM !== 'dumb') {
      const filled = Math.floor((BAR_WIDTH * Math.min(bytes, totalBytes ?? 0)) / (totalBytes || 1));
      const width = (this.stream.columns || 80) - 1;
      const figures = this.describe(state, time);
      const fits = totalBytes && width >= MIN_WIDTH_FOR_BAR;
      const bar = fits ? `${'█'.repeat(filled)}${'░'.repeat(BAR_WIDTH - filled)} ` : '';
      this.stream.write(`\r${(bar + figures).slice(0, width)}\x1b[K`);
      this.barShown = true;
    } else if (time - this.lastPlainLine >= PLAIN_LINE_MS) {
      this.lastPlainLine = time;
      this.say(`${formatCount(state.records)} records, ${this.describe(state, time)}`);
    }
  }

  private describe({ bytes, totalBytes, records }: ProgressState, time: number): string {
    const [earlier] = this.history;
    const seconds = Math.max(0.001, (time - earlier.time) / 1000);
    const parts = [
      formatBytes(bytes) + (totalBytes ? ` of ${formatBytes(totalBytes)}` : ''),
      `${formatCount((records - earlier.records) / seconds)} records/s`,
    ];
    if (totalBytes && bytes >= totalBytes) parts.push('finishing');
    else if (totalBytes && bytes > earlier.bytes) {
      parts.push(`${formatDuration(((totalBytes - bytes) * seconds) / (bytes - earlier.bytes))} left`);
    }
    return parts.join(', ');
  }
}
