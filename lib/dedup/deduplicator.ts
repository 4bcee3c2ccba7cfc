import { Transform } from 'node:stream';
import { type Segment, type TableRows, Verdict } from '../core/batch.js';
import { Ascii } from '../core/ascii.js';
import { isAdditive, type TableSchema } from '../core/schema.js';
import { RecentRows } from './recent-rows.js';
import { SeenKeys } from './seen-keys.js';

export interface DedupOptions {
  bloomBytes: number;
  cacheBytes: number;
}

/** Memory is read for this many rows before it is used, so that their cache misses overlap. That is ten times faster. */
const AHEAD = 64;

/**
 * Gives each keyed row its verdict. It drops nothing itself: a sink that refuses a record may still need a row that
 * was a repeat of one in that record. Rows with an owner are judged with it, as one entry.
 */
export class Deduplicator {
  /** Keeps the compiler from dropping reads whose only purpose is to fill the processor's cache. */
  touched = 0;
  private bloom: SeenKeys | undefined;
  private readonly caches = new Map<string, RecentRows>();
  private entry = new DataView(new ArrayBuffer(65_536));

  constructor(private readonly options: DedupOptions) {}

  /** The stage that passes segments through `judge`. Several inputs in turn may share one Deduplicator. */
  stream(): Transform {
    return new Transform({
      objectMode: true,
      highWaterMark: 1,
      transform: (segment: Segment, _, done): void => done(null, this.judge(segment)),
    });
  }

  judge(segment: Segment): Segment {
    const { schema, tables } = segment;
    const keyed = schema.filter((table) => standsAlone(table) && !needsRepeats(table, schema));
    keyed.forEach((table, salt) => {
      const rows = tables[schema.indexOf(table)];
      const owned = tables.filter((_, index) => schema[index].owner?.table === table.name);
      const cache = this.cacheFor(table, keyed.length);
      if (owned.length === 0) this.recall(rows, cache);
      else this.recallWithOwned(rows, owned, cache);
      this.filter(rows, salt);
      for (const ownedRows of owned) follow(ownedRows, rows);
    });
    return segment;
  }

  /** Call where rows are missed that another process writes: any key may have a later version by then. */
  forgetVersions(): void {
    for (const cache of this.caches.values()) cache.clear();
  }

  private cacheFor({ name }: TableSchema, shares: number): RecentRows {
    if (!this.caches.has(name)) this.caches.set(name, new RecentRows(this.options.cacheBytes / shares));
    return this.caches.get(name)!;
  }

  /** Tells the new rows from the maybes, among those that are no repeats. */
  private filter({ hashes, verdicts }: TableRows, salt: number): void {
    const bloom = (this.bloom ??= new SeenKeys(this.options.bloomBytes));
    for (let first = 0; first < verdicts.length; first += AHEAD) {
      const end = Math.min(verdicts.length, first + AHEAD);
      let touched = 0;
      // The shift sends every repeat to one block, without a branch.
      for (let row = first; row < end; row++) touched ^= bloom.touch(hashes[2 * row + 1] & ((verdicts[row] >> 1) - 1));
      this.touched ^= touched;
      for (let row = first; row < end; row++) {
        if (verdicts[row] === Verdict.Repeat) continue;
        verdicts[row] = bloom.add(hashes[2 * row + 1], hashes[2 * row] + salt) ? Verdict.New : Verdict.Maybe;
      }
    }
  }

  private touchAhead({ hashes }: TableRows, first: number, cache: RecentRows): void {
    const end = Math.min(hashes.length >> 1, first + AHEAD);
    let touched = 0;
    for (let row = first; row < end; row++) touched ^= cache.touchBucket(hashes[2 * row]);
    for (let row = first; row < end; row++) touched ^= cache.touchEntry(hashes[2 * row]);
    this.touched ^= touched;
  }

  private recall(rows: TableRows, cache: RecentRows): void {
    const { ends, hashes, verdicts } = rows;
    const view = viewOf(rows);
    for (let row = 0, start = 0; row < ends.length; start = ends[row++]) {
      if (row % AHEAD === 0) this.touchAhead(rows, row, cache);
      if (cache.swap(hashes[2 * row], view, start, ends[row])) verdicts[row] = Verdict.Repeat;
    }
  }

  private recallWithOwned(owner: TableRows, owned: TableRows[], cache: RecentRows): void {
    const tables = [owner].concat(owned);
    const views = tables.map(viewOf);
    const nextRows = new Int32Array(tables.length);
    for (let row = 0; row < owner.ends.length; row++) {
      if (row % AHEAD === 0) this.touchAhead(owner, row, cache);
      let length = 0;
      for (let table = 0; table < tables.length; table++) {
        const { records, ends } = tables[table];
        const first = nextRows[table];
        let next = first;
        while (next < records.length && records[next] === owner.records[row]) next++;
        nextRows[table] = next;
        length = this.append(length, views[table], first === 0 ? 0 : ends[first - 1], next === 0 ? 0 : ends[next - 1]);
      }
      if (cache.swap(owner.hashes[2 * row], this.entry, 0, length)) owner.verdicts[row] = Verdict.Repeat;
    }
  }

  /** Adds one table's rows to the entry, and a carriage return, which no row holds. Returns the new length. */
  private append(length: number, source: DataView, start: number, end: number): number {
    if (length + end - start >= this.entry.byteLength) {
      const larger = new Uint8Array(2 * (length + end - start));
      larger.set(new Uint8Array(this.entry.buffer));
      this.entry = new DataView(larger.buffer);
    }
    const { entry } = this;
    for (; start + 4 <= end; start += 4, length += 4) entry.setInt32(length, source.getInt32(start, true), true);
    while (start < end) entry.setUint8(length++, source.getUint8(start++));
    entry.setUint8(length, Ascii.Return);
    return length + 1;
  }
}

function standsAlone({ key, owner }: TableSchema): boolean {
  return key.length > 0 && !owner;
}

/** A count or a sum takes every row, and an identity is judged by all the rows of its record. */
function needsRepeats({ name, columns, identitiesOf }: TableSchema, all: TableSchema[]): boolean {
  return columns.some(isAdditive) || identitiesOf !== undefined || all.some((other) => other.identitiesOf === name);
}

/** Gives owned rows the verdict of their owner. Under a new owner, a row keeps the one that the mapper gave it. */
function follow({ records, verdicts }: TableRows, owner: TableRows): void {
  for (let row = 0, ownerRow = 0; row < records.length; row++) {
    while (owner.records[ownerRow] < records[row]) ownerRow++;
    if (owner.verdicts[ownerRow] !== Verdict.New) verdicts[row] = owner.verdicts[ownerRow];
  }
}

function viewOf({ bytes }: TableRows): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}
