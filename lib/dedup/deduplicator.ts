import { Transform } from 'node:stream';
import { DedupStatus, type EncodedRows, type Segment } from '../core/batch.js';
import { columnNames, isAdditive, type TableSchema } from '../core/schema.js';
import { type RowPiece, RecentRows } from './recent-rows.js';
import { SeenKeys } from './seen-keys.js';

export interface DeduplicatorOptions {
  bloomBytes: number;
  cacheBytes: number;
}

/** Memory is prefetched for this many rows at a time, so that their cache misses overlap. That is ten times faster. */
const PREFETCH_ROWS = 64;

/**
 * Gives each keyed row its DedupStatus. No row is dropped here: if a sink refuses a record, the sink may still need a
 * later row that repeats a row of that record. An owner and its owned rows are compared together, as one cache entry.
 */
export class Deduplicator {
  /** Keeps the compiler from removing reads whose only purpose is to prefetch. */
  touched = 0;
  private schema: TableSchema[] | undefined;
  /** The tables and columns of the rows in the caches. */
  private layout = '';
  private bloom: SeenKeys | undefined;
  private readonly caches = new Map<string, RecentRows>();

  constructor(private readonly options: DeduplicatorOptions) {}

  /** The stream stage that calls `classify` on each segment. Consecutive inputs may share one Deduplicator. */
  stream(): Transform {
    return new Transform({
      objectMode: true,
      highWaterMark: 1,
      transform: (segment: Segment, _, done): void => done(null, this.classify(segment)),
    });
  }

  /** Fills in the `dedupStatuses` of the segment's tables. */
  classify(segment: Segment): Segment {
    const { schema, tables } = segment;
    if (schema !== this.schema) this.follow(schema);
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

  /**
   * Clears the caches of recent rows. Call this when another process writes a part of the input, because any key may
   * then have a later version.
   */
  clearRecentRows(): void {
    for (const cache of this.caches.values()) cache.clear();
  }

  /** Equal bytes are no repeat if they are for other columns. */
  private follow(schema: TableSchema[]): void {
    const layout = JSON.stringify(schema.map((table) => [table.name, columnNames(table)]));
    if (layout !== this.layout) this.clearRecentRows();
    this.schema = schema;
    this.layout = layout;
  }

  private cacheFor({ name }: TableSchema, tableCount: number): RecentRows {
    if (!this.caches.has(name)) this.caches.set(name, new RecentRows(this.options.cacheBytes / tableCount));
    return this.caches.get(name)!;
  }

  /** Marks the repeats among the rows from `first` to `end`. */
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

  /** Like `markRepeats`, for a table with owned rows. The first cursor is over the owner's table. */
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

  /** Marks each row that is not a repeat as New or Maybe. */
  private markNewOrMaybe(
    { hashes, dedupStatuses }: EncodedRows,
    first: number,
    end: number,
    bloom: SeenKeys,
    salt: number,
  ): void {
    let touched = 0;
    // The mask is 0 for a repeat, so all repeats prefetch the same block and no branch is needed.
    for (let row = first; row < end; row++)
      touched ^= bloom.touch(hashes[2 * row + 1] & ((dedupStatuses[row] >> 1) - 1));
    this.touched ^= touched;
    for (let row = first; row < end; row++) {
      if (dedupStatuses[row] === DedupStatus.Repeat) continue;
      dedupStatuses[row] = DedupStatus.Maybe - Number(bloom.add(hashes[2 * row + 1], (hashes[2 * row] + salt) | 0));
    }
  }
}

/** Steps through a table's rows one record at a time. `start` and `end` enclose the rows of the current record. */
class RecordCursor implements RowPiece {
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

/**
 * Whether the sink needs even the repeated rows of a table. A count or a sum must see every row. A table with
 * record identities does too, because the sink hashes all the rows of a record to see whether the record has changed.
 */
function needsRepeats({ name, columns, identitiesOf }: TableSchema, all: TableSchema[]): boolean {
  return columns.some(isAdditive) || identitiesOf !== undefined || all.some((other) => other.identitiesOf === name);
}

/** Gives owned rows the status of their owner. If the owner is new, a row keeps the status that the mapper gave it. */
function inheritStatus({ records, dedupStatuses }: EncodedRows, owner: EncodedRows): void {
  for (let row = 0, ownerRow = 0; row < records.length; row++) {
    while (owner.records[ownerRow] < records[row]) ownerRow++;
    if (owner.dedupStatuses[ownerRow] !== DedupStatus.New) dedupStatuses[row] = owner.dedupStatuses[ownerRow];
  }
}
