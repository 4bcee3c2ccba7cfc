import { posix } from 'node:path';
import type { Entry } from '../storage/store.js';

/** A file that is in the inbox, as it was last seen. */
export interface TrackedFile {
  name: string;
  entry: Entry;
  firstSeen: number;
  /** Since when it has been as it is. */
  stableSince: number;
  /** `left` has been dealt with, and stays where it is. */
  state: 'settling' | 'taken' | 'kept';
}

export interface BacklogFile {
  name: string;
  bytes: number;
  /** By `performance.now()`, as are all times here. */
  since: number;
}

const DEFAULT_MARKERS = ['.done', '.ready', '.ok'];
/** A complete file waits this long for an older one, so that files that arrive together keep their order. */
const ORDERING_WINDOW_MS = 400;

export function isSameVersion(a: Entry, b: Entry | undefined): boolean {
  return a.size === b?.size && a.version === b?.version;
}

/** Knows which files are in the inbox, and which of them are complete. It does no I/O. */
export class FileTracker {
  private readonly files = new Map<string, TrackedFile>();
  private readonly settling = new Set<TrackedFile>();
  private readonly markers = new Map<string, Entry>();
  private readonly markerSuffixes: string[];

  /** With `marker`, no file is complete without one. */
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

  /** Notes what is under a name now. A file that is taken is left as it was, until `release`. */
  observe(name: string, entry: Entry | undefined, now: number): void {
    if (this.isMarker(name)) return void (entry ? this.markers.set(name, entry) : this.markers.delete(name));
    const known = this.files.get(name);
    if (known && (known.state === 'taken' || isSameVersion(known.entry, entry))) return;
    if (known) this.settling.delete(known);
    if (!entry) return void this.files.delete(name);
    const firstSeen = known?.state === 'settling' ? known.firstSeen : now;
    const file: TrackedFile = { name, entry, firstSeen, stableSince: now, state: 'settling' };
    this.files.set(name, file);
    this.settling.add(file);
  }

  /** Notes a whole listing. */
  observeAll(entries: Entry[], now: number): void {
    const listed = new Map(entries.map((entry) => [posix.basename(entry.path), entry]));
    for (const name of new Set([...this.files.keys(), ...this.markers.keys(), ...listed.keys()])) {
      this.observe(name, listed.get(name), now);
    }
  }

  /** The files that are complete if they are still as they were, oldest first. */
  due(now: number): TrackedFile[] {
    const dueSoon = [...this.settling].filter((file) => this.dueAt(file) <= now + ORDERING_WINDOW_MS).sort(byAge);
    const firstNotDue = dueSoon.findIndex((file) => this.dueAt(file) > now);
    const isOverdue = (file: TrackedFile): boolean => this.dueAt(file) <= now - ORDERING_WINDOW_MS;
    return dueSoon.filter((file, index) => firstNotDue < 0 || index < firstNotDue || isOverdue(file));
  }

  /** When `due` may next give something. It is Infinity if no file is on its way to being complete. */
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

  /** A file that `stays` is not taken again unless it changes. */
  release(file: TrackedFile, staysInInbox: boolean): void {
    if (staysInInbox) file.state = 'kept';
    else this.files.delete(file.name);
  }

  private dueAt({ name, entry, stableSince }: TrackedFile): number {
    const markers = this.markersOf(name);
    // A marker that is older than its file may be left over from an earlier one.
    if (markers.some(({ modified = 0 }) => modified >= (entry.modified ?? 0))) return stableSince;
    return this.marker !== undefined && markers.length === 0 ? Infinity : stableSince + this.settleMs;
  }
}

function byAge(a: TrackedFile, b: TrackedFile): number {
  return (a.entry.modified ?? 0) - (b.entry.modified ?? 0) || (a.name < b.name ? -1 : 1);
}
