import type { Stats } from 'node:fs';
import { open, readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { cannotOpen, type Input } from '../sources/input.js';
import { systemFault } from '../storage/errors.js';
import type { BacklogFile } from './file-tracker.js';
import type { TaskResult, FileTask } from './dispatcher.js';
import type { Inbox } from './inbox.js';
import { type Route, routeOf, type WatchOptions } from './options.js';
import { reportError } from './report.js';
import { Tail } from './tail.js';

const FOLLOWED = /^[^.].*\.(jsonl|ndjson|csv|tsv|log)$/is;
/** What rotation adds to a name, as in `app.jsonl.1`, `app.jsonl-20250131` and `app.jsonl.2.gz`. */
const ROTATION = /[.-](\d[\d._T-]*|old)(\.gz)?$/;
/** Between two loads of one file, so that a busy writer's lines go in batches. */
const LOAD_INTERVAL_MS = 400;
const RETRY_INTERVAL_MS = 5000;

interface TailedFile {
  tail: Tail;
  /** The name under which it is or was written, which decides its route and its table. */
  liveName: string;
  route: Route;
  /** Its name now. It has none once it has left the folder. */
  name: string | undefined;
  wasRotated: boolean;
  stats: Stats;
  stableSince: number;
  /** What it was like when it was last loaded. */
  loadedStats?: Stats;
  /** Since when it has had something to load. */
  waitingSince?: number;
  nextLoadAt: number;
  isClosing?: boolean;
}

/** Keeps the growing files of a folder open, so that it has all their lines whatever is renamed or removed. */
export class FileTailer {
  /** By device and inode. */
  private readonly files = new Map<string, TailedFile>();
  private readonly unreadable = new Set<string>();
  /** Some file is waiting to be loaded, or to settle after a rotation. */
  hasPendingWork = false;

  constructor(
    private readonly inbox: Inbox,
    private readonly options: WatchOptions,
    private readonly submit: (task: FileTask, then: (result: TaskResult) => void) => void,
  ) {}

  /** Whether a name is not to be loaded and moved. Rotation may give a file that is followed any name. */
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

  /** Submits what is new, the oldest file first. */
  async poll(): Promise<void> {
    await this.find();
    const now = performance.now();
    for (const file of this.files.values()) if (!file.isClosing) await this.refresh(file, now);
    /** The names whose older files have lines left, which come first. */
    const blockedNames = new Set<string>();
    this.hasPendingWork = false;
    for (const [id, file] of [...this.files].sort(([, a], [, b]) => a.stats.mtimeMs - b.stats.mtimeMs)) {
      const isLive = file.name === file.liveName;
      const closed = !isLive && now - file.stableSince >= this.options.settle * 1000;
      const hasGrown = !isUnchanged(file.stats, file.loadedStats);
      if (file.isClosing || (this.options.once && isLive && file.loadedStats)) continue;
      this.hasPendingWork ||= hasGrown || (!isLive && !file.tail.closed);
      // A copy that rotation is still making looks like another file than the one that it will be.
      if (file.nextLoadAt > now || blockedNames.has(file.liveName) || (!isLive && !closed && !file.loadedStats)) {
        if (hasGrown) blockedNames.add(file.liveName);
      } else if (hasGrown || closed !== file.tail.closed) await this.load(file, closed);
      else if (closed && file.name === undefined) await this.stopFollowing(id, file);
    }
  }

  async close(): Promise<void> {
    for (const { tail } of this.files.values()) await tail.file.close();
  }

  /** The name that a followed file is or was written under. Other files have none. */
  private liveNameOf(name: string): string | undefined {
    const { only } = this.inbox;
    if (only !== undefined) return name === only || name.replace(ROTATION, '') === only ? only : undefined;
    return [name, name.replace(ROTATION, '')].find((each) => FOLLOWED.test(each));
  }

  private async find(): Promise<void> {
    const { folder } = this.inbox;
    const { rules, log } = this.options;
    const names = new Map<string, string>();
    const listed = await readdir(folder).catch((cause: unknown) => Promise.reject(systemFault(folder, cause)));
    const isMissing = (): boolean => [...this.files.keys()].some((id) => !names.has(id));
    // The other names are only looked at while a followed file may have got one of them.
    for (const isFollowed of [true, false]) {
      for (const name of listed.filter((each) => (this.liveNameOf(each) !== undefined) === isFollowed)) {
        const stats = isFollowed || isMissing() ? await stat(join(folder, name)).catch(() => undefined) : undefined;
        if (stats?.isFile() && (isFollowed || this.files.has(idOf(stats)))) names.set(idOf(stats), name);
      }
    }
    for (const [id, name] of names) {
      const liveName = this.liveNameOf(name);
      const route = liveName === undefined || this.files.has(id) ? undefined : routeOf(rules, liveName);
      if (!route) continue;
      await this.open(id, name, liveName!, route).catch((cause: unknown) => {
        if (this.unreadable.size < this.unreadable.add(name).size)
          reportError(log, cannotOpen(name, cause), { file: name });
      });
    }
    for (const [id, file] of this.files) {
      if (file.name !== names.get(id)) file.stableSince = performance.now();
      file.name = names.get(id);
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
      nextLoadAt: 0,
    });
  }

  private async load(file: TailedFile, closed: boolean): Promise<void> {
    const { tail, liveName, stats } = file;
    tail.closed = closed;
    await tail.checkBookmark();
    // One line of a CSV file does not show whether it is a header.
    const isReady = stats.size > 0 && (closed || (await tail.hasLines(/\.[ct]sv$/i.test(liveName) ? 2 : 1)));
    if (!isReady) return void (file.loadedStats = stats);
    [file.waitingSince, file.nextLoadAt] = [performance.now(), Infinity];
    this.submit(this.taskOf(file), ({ error }) => {
      [file.loadedStats, file.waitingSince] = [stats, undefined];
      file.nextLoadAt = performance.now() + (error ? RETRY_INTERVAL_MS : LOAD_INTERVAL_MS);
    });
  }

  /** Rotation removes a file for good, so its load is marked finished, and later look-ups pass it over. */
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
      // A guess at the encoding could change as the file grows, and with it the bytes that the ledger knows.
      route: { ...format, ...tail.hints, ...route, encoding: route.encoding ?? 'utf-8' },
      inputs: async () => [await tail.input()],
      executor: tail.executor,
    };
  }
}

function idOf({ dev, ino }: Stats): string {
  return `${dev} ${ino}`;
}

function isUnchanged(stats: Stats, other: Stats | undefined): boolean {
  return stats.size === other?.size && stats.mtimeMs === other.mtimeMs;
}
