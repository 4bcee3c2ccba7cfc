import { posix } from 'node:path';
import type { Entry } from '../storage/store.js';

/** A file that is in the inbox, as it was last seen. */
export interface Arrival {
  name: string;
  entry: Entry;
  firstSeen: number;
  /** Since when it has been as it is. */
  stableSince: number;
  /** `left` has been dealt with, and stays where it is. */
  state: 'settling' | 'taken' | 'left';
}

export interface Waiting {
  name: string;
  bytes: number;
  /** By `performance.now()`, as are all times here. */
  since: number;
}

const USUAL_MARKERS = ['.done', '.ready', '.ok'];
/** A complete file waits this long for an older one, so that files that arrive together keep their order. */
const COMPANY_MS = 400;

export function isSame(a: Entry, b: Entry | undefined): boolean {
  return a.size === b?.size && a.version === b?.version;
}

/** Knows which files are in the inbox, and which of them are complete. It does no I/O. */
export class Arrivals {
  private readonly files = new Map<string, Arrival>();
  private readonly settling = new Set<Arrival>();
  private readonly markers = new Map<string, Entry>();
  private readonly endings: string[];

  /** With `marker`, no file is complete without one. */
  constructor(
    private readonly settleMs: number,
    private readonly marker: string | undefined,
  ) {
    this.endings = marker === undefined ? USUAL_MARKERS : [marker];
  }

  isMarker(name: string): boolean {
    return this.endings.some((ending) => name.endsWith(ending));
  }

  markersOf(name: string): Entry[] {
    return this.endings.flatMap((ending) => this.markers.get(name + ending) ?? []);
  }

  /** Notes what is under a name now. A file that is taken is left as it was, until `release`. */
  see(name: string, entry: Entry | undefined, now: number): void {
    if (this.isMarker(name)) return void (entry ? this.markers.set(name, entry) : this.markers.delete(name));
    const known = this.files.get(name);
    if (known && (known.state === 'taken' || isSame(known.entry, entry))) return;
    if (known) this.settling.delete(known);
    if (!entry) return void this.files.delete(name);
    const firstSeen = known?.state === 'settling' ? known.firstSeen : now;
    const arrival: Arrival = { name, entry, firstSeen, stableSince: now, state: 'settling' };
    this.files.set(name, arrival);
    this.settling.add(arrival);
  }

  /** Notes a whole listing. */
  seeAll(entries: Entry[], now: number): void {
    const listed = new Map(entries.map((entry) => [posix.basename(entry.path), entry]));
    for (const name of new Set([...this.files.keys(), ...this.markers.keys(), ...listed.keys()])) {
      this.see(name, listed.get(name), now);
    }
  }

  /** The files that are complete if they are still as they were, oldest first. */
  due(now: number): Arrival[] {
    const near = [...this.settling].filter((file) => this.dueAt(file) <= now + COMPANY_MS).sort(byAge);
    const waiting = near.findIndex((file) => this.dueAt(file) > now);
    const isOverdue = (file: Arrival): boolean => this.dueAt(file) <= now - COMPANY_MS;
    return near.filter((file, place) => waiting < 0 || place < waiting || isOverdue(file));
  }

  /** When `due` may next give something. It is Infinity if no file is on its way to being complete. */
  get nextDue(): number {
    let next = Infinity;
    for (const file of this.settling) next = Math.min(next, this.dueAt(file));
    return next;
  }

  get backlog(): Waiting[] {
    const files = [...this.files.values()].filter(({ state }) => state !== 'left');
    return files.map(({ name, entry, firstSeen }) => ({ name, bytes: entry.size ?? 0, since: firstSeen }));
  }

  take(file: Arrival): Arrival {
    this.settling.delete(file);
    file.state = 'taken';
    return file;
  }

  /** A file that `stays` is not taken again unless it changes. */
  release(file: Arrival, stays: boolean): void {
    if (stays) file.state = 'left';
    else this.files.delete(file.name);
  }

  private dueAt({ name, entry, stableSince }: Arrival): number {
    const markers = this.markersOf(name);
    // A marker that is older than its file may be left over from an earlier one.
    if (markers.some(({ modified = 0 }) => modified >= (entry.modified ?? 0))) return stableSince;
    return this.marker !== undefined && markers.length === 0 ? Infinity : stableSince + this.settleMs;
  }
}

function byAge(a: Arrival, b: Arrival): number {
  return (a.entry.modified ?? 0) - (b.entry.modified ?? 0) || (a.name < b.name ? -1 : 1);
}
