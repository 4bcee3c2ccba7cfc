import { posix } from 'node:path';
import type { Entry } from '../storage/store.js';

/** A file that is in the inbox, as it was last seen. */
export interface TrackedFile {
  name: string;
  entry: Entry;
  firstSeen: number;
  /** When the file was first seen with its present size and version. */
  stableSince: number;
  /**
   * `settling` may still be written to, `taken` is queued or loading, and `kept` is finished but stays in the inbox.
   */
  state: 'settling' | 'taken' | 'kept';
}

export interface BacklogFile {
  name: string;
  bytes: number;
  /** When the file began to wait. Like all of the tracker's own times, it comes from `performance.now()`. */
  since: number;
}

const DEFAULT_MARKERS = ['.done', '.ready', '.ok'];
/** A complete file waits this long for an older file to settle, so that files that arrive together keep their order. */
const ORDERING_WINDOW_MS = 400;

export function isSameVersion(a: Entry, b: Entry | undefined): boolean {
  return a.size === b?.size && a.version === b?.version;
}

/** Tracks the files of the inbox, and decides which of them are complete. It does no I/O. */
export class FileTracker {
  private readonly files = new Map<string, TrackedFile>();
  private readonly settling = new Set<TrackedFile>();
  private readonly markers = new Map<string, Entry>();
  private readonly markerSuffixes: string[];

  /** If the suffix `marker` is given, a file is complete only when it has a marker file with that suffix. */
  constructor(
    private readonly settleMs: number,
    private readonly marker: string | undefined,
  ) {
    this.markerSuffixes = marker === undefined ? DEFAULT_MARKERS : [marker];
  }

  isMarker(name: string): boolean {
    return this.markerSuffixes.some((suffix) => name.endsWith(suffix));
  }

  markersOf(name: string): Entry[] {
    return this.markerSuffixes.flatMap((suffix) => this.markers.get(name + suffix) ?? []);
  }

  /** Records what a name stands for now: `entry` is undefined if the file has gone. A taken file is not updated. */
  observe(name: string, entry: Entry | undefined, now: number): void {
    if (this.isMarker(name)) {
      if (entry) this.markers.set(name, entry);
      else this.markers.delete(name);
      return;
    }
    const known = this.files.get(name);
    if (known && (known.state === 'taken' || isSameVersion(known.entry, entry))) return;
    if (known) this.settling.delete(known);
    if (!entry) {
      this.files.delete(name);
      return;
    }
    const firstSeen = known?.state === 'settling' ? known.firstSeen : now;
    const file: TrackedFile = { name, entry, firstSeen, stableSince: now, state: 'settling' };
    this.files.set(name, file);
    this.settling.add(file);
  }

  /** Records a whole listing. Files that are not in it have gone. */
  observeAll(entries: Entry[], now: number): void {
    const listed = new Map(entries.map((entry) => [posix.basename(entry.path), entry]));
    for (const name of new Set([...this.files.keys(), ...this.markers.keys(), ...listed.keys()])) {
      this.observe(name, listed.get(name), now);
    }
  }

  /** The files that are complete unless they have changed since they were last seen, oldest first. */
  due(now: number): TrackedFile[] {
    const dueSoon = [...this.settling].filter((file) => this.dueAt(file) <= now + ORDERING_WINDOW_MS).sort(byAge);
    const firstNotDue = dueSoon.findIndex((file) => this.dueAt(file) > now);
    const isOverdue = (file: TrackedFile): boolean => this.dueAt(file) <= now - ORDERING_WINDOW_MS;
    return dueSoon.filter((file, index) => firstNotDue < 0 || index < firstNotDue || isOverdue(file));
  }

  /** The earliest time at which a file becomes complete, or Infinity if none will by waiting alone. */
  get nextDue(): number {
    let next = Infinity;
    for (const file of this.settling) next = Math.min(next, this.dueAt(file));
    return next;
  }

  get backlog(): BacklogFile[] {
    const files = [...this.files.values()].filter(({ state }) => state !== 'kept');
    return files.map(({ name, entry, firstSeen }) => ({ name, bytes: entry.size ?? 0, since: firstSeen }));
  }

  take(file: TrackedFile): TrackedFile {
    this.settling.delete(file);
    file.state = 'taken';
    return file;
  }

  /** Ends a `take`. A file that stays in the inbox is not taken again unless it changes. */
  release(file: TrackedFile, staysInInbox: boolean): void {
    if (staysInInbox) file.state = 'kept';
    else this.files.delete(file.name);
  }

  private dueAt({ name, entry, stableSince }: TrackedFile): number {
    const markers = this.markersOf(name);
    // A marker that is older than its file may be left over from an earlier file of the same name.
    if (markers.some(({ modified = 0 }) => modified >= (entry.modified ?? 0))) return stableSince;
    return this.marker !== undefined && markers.length === 0 ? Infinity : stableSince + this.settleMs;
  }
}

function byAge(a: TrackedFile, b: TrackedFile): number {
  return (a.entry.modified ?? 0) - (b.entry.modified ?? 0) || (a.name < b.name ? -1 : 1);
}
