import { type FSWatcher, watch } from 'node:fs';
import { Cron } from 'croner';
import { EtlError, messageOf } from '../core/errors.js';
import { pause } from '../core/retry.js';
import type { Inbox } from './inbox.js';
import { DEFAULT_INTERVAL_SECONDS, type WatchOptions } from './options.js';

/** While events arrive, listings are only a fallback. The interval is then this many times a listing's duration. */
const INTERVAL_PER_LISTING_TIME = 300;
const MAX_INTERVAL_MS = 60_000;
/** A file that is being written sends an event for each write. Events are collected for this long. */
const DEBOUNCE_MS = 25;

/**
 * Decides when to scan the inbox: single names when file system events report them, and a full listing at intervals.
 */
export class DirectoryWatcher {
  /** The names that may have changed. The caller removes each name when it checks that file. */
  readonly names = new Set<string>();
  private nextListing = 0;
  private readonly cron: Cron | undefined;
  private watcher: FSWatcher | undefined;
  private resolveSleep: (() => void) | undefined;
  private woken = false;

  constructor(
    inbox: Inbox,
    private readonly options: Pick<WatchOptions, 'interval' | 'schedule' | 'once' | 'log'>,
  ) {
    if (options.schedule !== undefined) this.cron = parseSchedule(options.schedule);
    else if (inbox.isLocal && !options.once) this.listen(inbox.folder);
    if (this.cron && !options.once) this.listed(0);
  }

  get isListingDue(): boolean {
    return Date.now() >= this.nextListing;
  }

  /** Schedules the next listing, after a listing that took `tookMs`. */
  listed(tookMs: number): void {
    const { interval, once } = this.options;
    const fallbackInterval = this.watcher ? Math.min(MAX_INTERVAL_MS, tookMs * INTERVAL_PER_LISTING_TIME) : 0;
    const wait = interval === undefined ? Math.max(DEFAULT_INTERVAL_SECONDS * 1000, fallbackInterval) : interval * 1000;
    if (once) this.nextListing = Infinity;
    else this.nextListing = this.cron ? (this.cron.nextRun()?.getTime() ?? Infinity) : Date.now() + wait;
  }

  report(name: string): void {
    this.names.add(name);
    this.wake();
  }

  wake(): void {
    this.woken = true;
    this.resolveSleep?.();
  }

  /** Resolves after `milliseconds`, or sooner at an event, at a call of `wake`, or when a listing is due. */
  async sleep(milliseconds: number): Promise<void> {
    const wait = Math.min(milliseconds, this.nextListing - Date.now(), MAX_INTERVAL_MS);
    await pause(DEBOUNCE_MS, undefined);
    const timer = setTimeout(() => this.wake(), Math.max(0, wait - DEBOUNCE_MS) + 1);
    if (!this.woken) {
      await new Promise<void>((resolve) => {
        this.resolveSleep = resolve;
      });
    }
    clearTimeout(timer);
    this.woken = false;
  }

  /** Sleeps after a failed scan, and then makes a full listing due, to find out whether the inbox is back. */
  async backOff(milliseconds: number): Promise<void> {
    this.nextListing = Date.now() + Math.min(milliseconds, (this.options.interval ?? Infinity) * 1000);
    await this.sleep(Infinity);
    this.nextListing = 0;
  }

  close(): void {
    this.watcher?.close();
  }

  private listen(folder: string): void {
    const fallBackToListing = (error: unknown): void => {
      this.options.log('warn', `There are no events from ${folder}, so it is only listed: ${messageOf(error)}.`);
      this.watcher = undefined;
    };
    try {
      this.watcher = watch(folder, { persistent: false }, (_, name) => {
        if (name) this.report(name);
      });
      this.watcher.on('error', fallBackToListing);
    } catch (error) {
      fallBackToListing(error);
    }
  }
}

function parseSchedule(expression: string): Cron {
  try {
    const cron = new Cron(expression);
    if (cron.nextRun()) return cron;
    throw new Error('that time never comes.');
  } catch (cause) {
    throw new EtlError('ETL_USAGE', `"${expression}" is not a schedule: ${messageOf(cause)}`, {
      hint: 'Write it as cron does, such as "*/15 * * * *".',
      cause,
    });
  }
}
