import { Transform } from 'node:stream';
import { type Segment, type TableRows, Verdict } from '../core/batch.js';
import { Ascii } from '../core/ascii.js';
import type { TableSchema } from '../core/schema.js';
import { BloomFilter } from './bloom-filter.js';
import { RecentRows } from './recent-rows.js';

export interface DedupOptions {
  bloomBytes: number;
  cacheBytes: number;
}

/**
 * Gives each keyed row its verdict. It drops nothing itself: a sink that refuses a record may still need a row that
 * was a repeat of one in that record. Rows with an owner are judged with it, as one entry.
 */
export class Deduplicator {
  private bloom: BloomFilter | undefined;
  private readonly caches = new Map<string, RecentRows>();
  private entry = new DataView(new ArrayBuffer(1024));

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
    const keyed = schema.filter(({ key, owner }) => key.length > 0 && !owner);
    keyed.forEach((table, salt) => {
      const rows = tables[schema.indexOf(table)];
      const owned = tables.filter((_, index) => schema[index].owner?.table === table.name);
      this.filter(rows, salt);
      const cache = this.cacheFor(table, keyed.length);
      if (owned.length === 0) this.recall(rows, cache);
      else this.recallWithOwned(rows, owned, cache);
    });
    return segment;
  }

  private cacheFor({ name }: TableSchema, shares: number): RecentRows {
    if (!this.caches.has(name)) this.caches.set(name, new RecentRows(this.options.cacheBytes / shares));
    return this.caches.get(name)!;
  }

  /** A pass of its own, so that the processor can overlap the cache misses. */
  private filter({ hashes, verdicts }: TableRows, salt: number): void {
    const bloom = (this.bloom ??= new BloomFilter(this.options.bloomBytes));
    for (let row = 0; row < verdicts.length; row++) {
      verdicts[row] = bloom.add(hashes[2 * row + 1] ^ salt, hashes[2 * row]) ? Verdict.New : Verdict.Maybe;
    }
  }

  private recall(rows: TableRows, cache: RecentRows): void {
    const { ends, hashes, verdicts } = rows;
    const view = viewOf(rows);
    for (let row = 0, start = 0; row < ends.length; start = ends[row++]) {
      if (cache.swap(hashes[2 * row], view, start, ends[row])) verdicts[row] = Verdict.Repeat;
    }
  }

  private recallWithOwned(owner: TableRows, owned: TableRows[], cache: RecentRows): void {
    const tables = [owner, ...owned];
    const views = tables.map(viewOf);
    const from = new Int32Array(tables.length);
    const to = new Int32Array(tables.length);
    for (let row = 0; row < owner.ends.length; row++) {
      let length = 0;
      for (let table = 0; table < tables.length; table++) {
        const { records, ends } = tables[table];
        const first = (from[table] = to[table]);
        let next = first;
        while (next < records.length && records[next] === owner.records[row]) next++;
        to[table] = next;
        length = this.append(length, views[table], first === 0 ? 0 : ends[first - 1], next === 0 ? 0 : ends[next - 1]);
      }
      const verdict = cache.swap(owner.hashes[2 * row], this.entry, 0, length) ? Verdict.Repeat : owner.verdicts[row];
      if (verdict === Verdict.New) continue;
      for (let table = 0; table < tables.length; table++) tables[table].verdicts.fill(verdict, from[table], to[table]);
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

function viewOf({ bytes }: TableRows): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}
