import { Transform } from 'node:stream';
import { DedupStatus, type EncodedRows, type Segment } from '../core/batch.js';
import { isAdditive, type TableSchema } from '../core/schema.js';
import { type Piece, RecentRows } from './recent-rows.js';
import { SeenKeys } from './seen-keys.js';

export interface DeduplicatorOptions {
  bloomBytes: number;
  cacheBytes: number;
}

/**
 * Memory is read for this many rows before it is used, so that their cache misses overlap. That is ten times faster.
 */
const PREFETCH_ROWS = 64;

/**
 * Gives each keyed row its verdict. It drops nothing itself: a sink that refuses a record may still need a row that
 * was a repeat of one in that record. Rows with an owner are judged with it, as one entry.
 */
export class Deduplicator {
  /** Keeps the compiler from dropping reads whose only purpose is to fill the processor's cache. */
  touched = 0;
  private bloom: SeenKeys | undefined;
  private readonly caches = new Map<string, RecentRows>();

  constructor(private readonly options: DeduplicatorOptions) {}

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
    const keyed = schema.filter((table) => isKeyedWithoutOwner(table) && !needsRepeats(table, schema));
    keyed.forEach((table, salt) => {
      const rows = tables[schema.indexOf(table)];
      const owned = tables.filter((_, index) => schema[index].owner?.table === table.name);
      const cache = this.cacheFor(table, keyed.length);
      this.bloom ??= new SeenKeys(this.options.bloomBytes);
      const { bloom } = this;
      const cursors = [new RecordCursor(rows)];
      for (const ownedRows of owned) cursors.push(new RecordCursor(ownedRows));
      for (let first = 0; first < rows.ends.length; first += PREFETCH_ROWS) {
        const end = Math.min(rows.ends.length, first + PREFETCH_ROWS);
        this.prefetch(rows.hashes, first, end, cache);
        if (owned.length === 0) this.markRepeats(rows, cursors[0].view, first, end, cache);
        else this.markRepeatsWithOwned(cursors, first, end, cache);
        this.markNewOrMaybe(rows, first, end, bloom, salt);
      }
      for (const ownedRows of owned) inheritStatus(ownedRows, rows);
    });
    return segment;
  }

  /** Call where rows are missed that another process writes: any key may have a later version by then. */
  forgetVersions(): void {
    for (const cache of this.caches.values()) cache.clear();
  }

  private cacheFor({ name }: TableSchema, tableCount: number): RecentRows {
    if (!this.caches.has(name)) this.caches.set(name, new RecentRows(this.options.cacheBytes / tableCount));
    return this.caches.get(name)!;
  }

  /** Finds the repeats among the rows from `first` to `end`. */
  private markRepeats(
    { ends, hashes, dedupStatuses }: EncodedRows,
    view: DataView,
    first: number,
    end: number,
    cache: RecentRows,
  ): void {
    for (let row = first, start = first === 0 ? 0 : ends[first - 1]; row < end; start = ends[row++]) {
      if (cache.swap(hashes[2 * row], view, start, ends[row])) dedupStatuses[row] = DedupStatus.Repeat;
    }
  }

  /** The first of `parts` is the owner's own table. */
  private markRepeatsWithOwned(cursors: RecordCursor[], first: number, end: number, cache: RecentRows): void {
    const { records, hashes, dedupStatuses } = cursors[0].rows;
    for (let row = first; row < end; row++) {
      for (let cursor = 0; cursor < cursors.length; cursor++) cursors[cursor].moveTo(records[row]);
      if (cache.swapPieces(hashes[2 * row], cursors)) dedupStatuses[row] = DedupStatus.Repeat;
    }
  }

  private prefetch(hashes: Int32Array, first: number, end: number, cache: RecentRows): void {
    let touched = 0;
    for (let row = first; row < end; row++) touched ^= cache.touchBucket(hashes[2 * row]);
    for (let row = first; row < end; row++) touched ^= cache.touchEntry(hashes[2 * row]);
    this.touched ^= touched;
  }

  /** Tells the new rows from the maybes, among those that are no repeats. */
  private markNewOrMaybe(
    { hashes, dedupStatuses }: EncodedRows,
    first: number,
    end: number,
    bloom: SeenKeys,
    salt: number,
  ): void {
    let touched = 0;
    // The shift sends every repeat to one block, without a branch.
    for (let row = first; row < end; row++)
      touched ^= bloom.touch(hashes[2 * row + 1] & ((dedupStatuses[row] >> 1) - 1));
    this.touched ^= touched;
    for (let row = first; row < end; row++) {
      if (dedupStatuses[row] === DedupStatus.Repeat) continue;
      dedupStatuses[row] = DedupStatus.Maybe - Number(bloom.add(hashes[2 * row + 1], (hashes[2 * row] + salt) | 0));
    }
  }
}

/** Walks a table's rows a record at a time. */
class RecordCursor implements Piece {
  readonly view: DataView;
  start = 0;
  end = 0;
  private next = 0;

  constructor(readonly rows: EncodedRows) {
    this.view = new DataView(rows.bytes.buffer, rows.bytes.byteOffset, rows.bytes.length);
  }

  moveTo(record: number): void {
    const { records, ends } = this.rows;
    this.start = this.end;
    while (this.next < records.length && records[this.next] === record) this.end = ends[this.next++];
  }
}

function isKeyedWithoutOwner({ key, owner }: TableSchema): boolean {
  return key.length > 0 && !owner;
}

/** A count or a sum takes every row, and an identity is judged by all the rows of its record. */
function needsRepeats({ name, columns, identitiesOf }: TableSchema, all: TableSchema[]): boolean {
  return columns.some(isAdditive) || identitiesOf !== undefined || all.some((other) => other.identitiesOf === name);
}

/** Gives owned rows the verdict of their owner. Under a new owner, a row keeps the one that the mapper gave it. */
function inheritStatus({ records, dedupStatuses }: EncodedRows, owner: EncodedRows): void {
  for (let row = 0, ownerRow = 0; row < records.length; row++) {
    while (owner.records[ownerRow] < records[row]) ownerRow++;
    if (owner.dedupStatuses[ownerRow] !== DedupStatus.New) dedupStatuses[row] = owner.dedupStatuses[ownerRow];
  }
}
