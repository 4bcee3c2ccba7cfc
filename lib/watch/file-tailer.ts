import type { Stats } from 'node:fs';
import { open, readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { systemCode } from '../core/errors.js';
import { cannotOpen, type Input } from '../sources/input.js';
import { fileSystemError } from '../storage/errors.js';
import type { FileTask, TaskResult } from './dispatcher.js';
import type { BacklogFile } from './file-tracker.js';
import type { Inbox } from './inbox.js';
import { type Route, routeOf, type WatchOptions } from './options.js';
import { reportError } from './report.js';
import { Tail } from './tail.js';

const FOLLOWED = /^[^.].*\.(jsonl|ndjson|csv|tsv|log)$/is;
/** What rotation adds to a name, as in `app.jsonl.1`, `app.jsonl-20250131` and `app.jsonl.2.gz`. */
const ROTATION = /[.-](\d[\d._T-]*|old)(\.(gz|bz2|zst))?$/;
const COMPRESSED = /\.(gz|bz2|zst)$/;
/** The pause between two loads of one file, so that a busy writer's lines are loaded in batches. */
const LOAD_INTERVAL_MS = 400;
const RETRY_INTERVAL_MS = 5000;

interface TailedFile {
  tail: Tail;
  /** The file's name before any rotation, which decides its route and its table. */
  liveName: string;
  route: Route;
  /** The file's present name, or undefined once the file has left the folder. */
  name: string | undefined;
  wasRotated: boolean;
  isCompressed: boolean;
  stats: Stats;
  /** When the file last changed, lost its live name or left the folder. */
  stableSince: number;
  /** The file's size and time at its last load. */
  loadedStats?: Stats;
  /** When the load that is queued or running was submitted. */
  waitingSince?: number;
  nextLoadAt: number;
  isClosing?: boolean;
}

/**
 * Implements `--follow`: loads the lines that are appended to the files of a folder. Each file is kept open, so that
 * no line is lost when log rotation renames or removes the file.
 */
export class FileTailer {
  /** By device and inode. */
  private readonly files = new Map<string, TailedFile>();
  /** The names that could not be opened, so that each is reported once. */
  private readonly unreadable = new Set<string>();
  /** Some file is waiting to be loaded, or to settle after a rotation. */
  hasPendingWork = false;

  constructor(
    private readonly inbox: Inbox,
    private readonly options: WatchOptions,
    private readonly submit: (task: FileTask, onResult: (result: TaskResult) => void) => void,
  ) {}

  /**
   * Whether a name must be left to the tailer, and not loaded and moved.
   * Rotation may give a followed file any name.
   */
  ownsName(name: string): boolean {
    if (this.inbox.only !== undefined || this.liveNameOf(name) !== undefined) return true;
    return [...this.files.values()].some((file) => file.name === name);
  }

  get backlog(): BacklogFile[] {
    return [...this.files.values()].flatMap(({ name, liveName, stats, loadedStats, waitingSince: since }) =>
      since === undefined
        ? []
        : [{ name: name ?? liveName, bytes: Math.max(0, stats.size - (loadedStats?.size ?? 0)), since }],
    );
  }

  /** Submits the new lines of each file, the oldest file first. */
  async poll(): Promise<void> {
    await this.discoverFiles();
    const now = performance.now();
    for (const file of this.files.values()) if (!file.isClosing) await this.refresh(file, now);
    // The live names for which an older file still has lines to load. Newer files of such a name must wait.
    const blockedNames = new Set<string>();
    this.hasPendingWork = false;
    const oldestFirst = [...this.files].sort(([, a], [, b]) => a.stats.mtimeMs - b.stats.mtimeMs);
    for (const [id, file] of oldestFirst) {
      const isLive = file.name === file.liveName;
      const isSettled = now - file.stableSince >= this.options.settle * 1000;
      const hasGrown = !isUnchanged(file.stats, file.loadedStats);
      const closed = !isLive && (isSettled || (file.tail.closed && !hasGrown));
      if (file.isClosing || (this.options.once && isLive && file.loadedStats)) continue;
      this.hasPendingWork ||= hasGrown || (!isLive && !file.tail.closed);
      // The ledger knows a file by its content, so a copy that rotation is still writing would look like another file.
      // Compressed bytes have no lines, and can be read only as a whole.
      const mayBePartialCopy = !isLive && !closed && (!file.loadedStats || file.isCompressed);
      if (file.nextLoadAt > now || blockedNames.has(file.liveName) || mayBePartialCopy) {
        if (hasGrown) blockedNames.add(file.liveName);
      } else if (hasGrown || closed !== file.tail.closed) await this.load(file, closed);
      else if (isSettled && file.name === undefined) await this.stopFollowing(id, file);
    }
  }

  async close(): Promise<void> {
    for (const { tail } of this.files.values()) await tail.file.close();
  }

  /** The name without its rotation suffix, or undefined if files of this name are not followed. */
  private liveNameOf(name: string): string | undefined {
    const { only } = this.inbox;
    if (only !== undefined) return name === only || name.replace(ROTATION, '') === only ? only : undefined;
    return [name, name.replace(ROTATION, '')].find((each) => FOLLOWED.test(each));
  }

  /** The present names of the files to follow, by device and inode. */
  private async listNames(): Promise<Map<string, string>> {
    const { folder } = this.inbox;
    const listed = await readdir(folder).catch((cause: unknown) => Promise.reject(fileSystemError(folder, cause)));
    const names = new Map<string, string>();
    for (const name of listed.filter((each) => this.liveNameOf(each) !== undefined)) {
      const id = await idAt(join(folder, name));
      if (id !== undefined) names.set(id, name);
    }
    // Rotation may have given an open file any name, so the other names are searched while an open file is missing.
    for (const name of listed.filter((each) => this.liveNameOf(each) === undefined)) {
      if ([...this.files.keys()].every((id) => names.has(id))) break;
      const id = await idAt(join(folder, name));
      if (id !== undefined && this.files.has(id)) names.set(id, name);
    }
    return names;
  }

  /** Opens new files, and records the renames of those that are open. */
  private async discoverFiles(): Promise<void> {
    const { rules, log } = this.options;
    const names = await this.listNames();
    for (const [id, name] of names) {
      const liveName = this.liveNameOf(name);
      const route = liveName === undefined || this.files.has(id) ? undefined : routeOf(rules, liveName);
      if (!route) continue;
      await this.open(id, name, liveName!, route).catch((cause: unknown) => {
        // Rotation has renamed the file since the listing. The next listing has its new name.
        if (systemCode(cause) === 'ENOENT') return;
        if (!this.unreadable.has(name)) reportError(log, cannotOpen(name, cause), { file: name });
        this.unreadable.add(name);
      });
    }
    for (const [id, file] of this.files) {
      const name = names.get(id);
      const isShifted = name !== undefined && file.name !== file.liveName;
      if (name !== file.name && !isShifted) file.stableSince = performance.now();
      file.name = name;
      file.wasRotated ||= file.name !== undefined && file.name !== file.liveName;
    }
  }

  private async refresh(file: TailedFile, now: number): Promise<void> {
    const stats = await file.tail.file.stat();
    if (stats.size < file.stats.size && file.tail.loadedBytes < file.stats.size) {
      const { name = file.liveName } = file;
      const message = `${name} was truncated while lines were waiting. They may be lost, unless rotation has copied them.`;
      this.options.log('warn', message, { file: name });
    }
    if (!isUnchanged(stats, file.stats)) file.stableSince = now;
    file.stats = stats;
  }

  private async open(id: string, name: string, liveName: string, route: Route): Promise<void> {
    const { folder } = this.inbox;
    const file = await open(join(folder, name));
    const stats = await file.stat();
    if (idOf(stats) !== id) return file.close();
    this.unreadable.delete(name);
    const tail = new Tail(file, join(folder, liveName));
    this.files.set(id, {
      tail,
      liveName,
      route,
      name,
      stats,
      stableSince: performance.now(),
      wasRotated: false,
      isCompressed: name !== liveName && COMPRESSED.test(name),
      nextLoadAt: 0,
    });
  }

  private async load(file: TailedFile, closed: boolean): Promise<void> {
    const { tail, liveName, stats } = file;
    tail.closed = closed;
    await tail.checkBookmark();
    // One line of a CSV file does not show whether it is a header.
    const isReady = stats.size > 0 && (closed || (await tail.hasLines(/\.[ct]sv$/i.test(liveName) ? 2 : 1)));
    if (!isReady || (await this.isBeingCompressed(file))) {
      file.loadedStats = stats;
      return;
    }
    file.waitingSince = performance.now();
    file.nextLoadAt = Infinity;
    this.submit(this.taskOf(file), ({ error }) => {
      file.loadedStats = stats;
      file.waitingSince = undefined;
      file.nextLoadAt = performance.now() + (error ? RETRY_INTERVAL_MS : LOAD_INTERVAL_MS);
    });
  }

  /** A compressor may stall for longer than the settling time. It removes its source only when it has finished. */
  private async isBeingCompressed({ name, isCompressed, tail }: TailedFile): Promise<boolean> {
    if (!isCompressed || name === undefined) return false;
    const source = name.replace(COMPRESSED, '');
    return [...this.files.values()].some((file) => file.name === source) && !(await tail.decompresses());
  }

  /**
   * Closes a file that has left the folder. A rotated file never comes back, so its load is first marked finished in
   * the ledger, and later searches for a resume point skip it.
   */
  private async stopFollowing(id: string, file: TailedFile): Promise<void> {
    const { tail, wasRotated, stats } = file;
    const close = (): Promise<void> => tail.file.close().then(() => void this.files.delete(id));
    file.isClosing = true;
    if (!wasRotated || stats.size === 0) return close();
    const inputs = async (): Promise<Input[]> => [{ ...(await tail.input()), growth: undefined }];
    this.submit({ ...this.taskOf(file), inputs }, () => void close());
  }

  private taskOf({ tail, liveName, name = liveName, route, stats }: TailedFile): FileTask {
    const format: Route = /\.(jsonl|ndjson)$/i.test(liveName) ? { jsonLayout: 'lines' } : {};
    return {
      name,
      location: tail.location,
      bytes: stats.size,
      // A guess at the encoding could change as the file grows, and the decoded bytes would no longer match the ledger.
      route: { ...format, ...tail.hints, ...route, encoding: route.encoding ?? 'utf-8' },
      inputs: async () => [await tail.input()],
      executor: tail.executor,
    };
  }
}

function idOf({ dev, ino }: Stats): string {
  return `${dev} ${ino}`;
}

/** Undefined if there is no regular file at the path. */
async function idAt(path: string): Promise<string | undefined> {
  const stats = await stat(path).catch(() => undefined);
  return stats?.isFile() ? idOf(stats) : undefined;
}

function isUnchanged(stats: Stats, other: Stats | undefined): boolean {
  return stats.size === other?.size && stats.mtimeMs === other.mtimeMs;
}
