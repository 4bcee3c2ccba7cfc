import { posix } from 'node:path';
import { mayBeMisread } from '../sources/input.js';
import { isDataFile } from '../storage/data-files.js';
import { DirectoryWatcher } from './directory-watcher.js';
import { FileTracker, isSameVersion, type TrackedFile } from './file-tracker.js';
import type { Inbox } from './inbox.js';
import { routeOf, type WatchOptions } from './options.js';

const HIDDEN_OR_TEMPORARY = /^\.|(\.(tmp|temp|part|partial|filepart|crdownload|swp)|~)$/i;

/** Finds the complete files of an inbox. */
export class FileDiscovery {
  readonly tracker: FileTracker;
  readonly watcher: DirectoryWatcher;
  /** The names that the last listing ignored, so that each is logged only once. */
  private ignored = new Set<string>();

  /** `isFollowed` picks the names that belong to the `FileTailer`, which discovery skips. */
  constructor(
    private readonly inbox: Inbox,
    private readonly options: WatchOptions,
    private readonly isFollowed: (name: string) => boolean,
  ) {
    this.tracker = new FileTracker(options.settle * 1000, options.marker);
    this.watcher = new DirectoryWatcher(inbox, options);
  }

  /** Takes the files that are complete by now, the oldest first. */
  async *scan(): AsyncIterable<TrackedFile> {
    const { tracker, inbox, watcher } = this;
    if (watcher.isListingDue) await this.list();
    for (const name of [...watcher.names]) {
      watcher.names.delete(name);
      if (this.wants(name)) tracker.observe(name, await inbox.stat(name), performance.now());
    }
    for (const file of tracker.due(performance.now())) {
      const entry = this.wants(file.name) ? await inbox.stat(file.name) : undefined;
      if (isSameVersion(file.entry, entry)) yield tracker.take(file);
      else tracker.observe(file.name, entry, performance.now());
    }
  }

  /**
   * Call this when a file from `scan` is finished.
   * A file that stays in the inbox is not taken again unless it changes.
   */
  release(file: TrackedFile, staysInInbox: boolean): void {
    this.tracker.release(file, staysInInbox);
    // The tracker ignored changes to this name while the file was taken, so the name must be checked again.
    this.watcher.report(file.name);
    for (const { path } of this.tracker.markersOf(file.name)) this.watcher.report(posix.basename(path));
  }

  private async list(): Promise<void> {
    const started = performance.now();
    const ignored = new Set<string>();
    const entries = await this.inbox.list((name) => {
      const isWanted = this.wants(name);
      if (isWanted ? mayBeMisread(name) : this.isCandidate(name)) ignored.add(name);
      return isWanted;
    });
    for (const { path } of entries) ignored.delete(posix.basename(path));
    this.watcher.listed(performance.now() - started);
    this.tracker.observeAll(entries, performance.now());
    for (const name of ignored) if (!this.ignored.has(name)) this.logIgnored(name);
    this.ignored = ignored;
  }

  private logIgnored(file: string): void {
    const { log } = this.options;
    if (this.wants(file)) log('warn', `Leaving ${file} alone, since its name is not UTF-8. Rename it.`, { file });
    else if (isDataFile(file)) log('info', `Leaving ${file} alone, since no rule matches it.`, { file });
    else log('info', `Leaving ${file} alone, since its name says that it is not data.`, { file });
  }

  private isCandidate(name: string): boolean {
    return !HIDDEN_OR_TEMPORARY.test(name) && !this.isFollowed(name);
  }

  private wants(name: string): boolean {
    if (!this.isCandidate(name)) return false;
    return this.tracker.isMarker(name) || (isDataFile(name) && routeOf(this.options.rules, name) !== undefined);
  }
}
