import type { DedupStatus, EncodedRows } from '../core/batch.js';
import { ByteWriter, doubled } from '../core/byte-writer.js';

/**
 * Enough for a typical chunk. Growing a buffer makes V8 recompile the hot loops, whereas untouched pages cost nothing.
 */
const INITIAL_ROWS = 65_536;

/** One table's rows in the current segment. The buffer is emptied and reused for the next segment. */
export class RowBuffer {
  readonly out = new ByteWriter(INITIAL_ROWS * 32);
  count = 0;
  ends: Int32Array = new Int32Array(INITIAL_ROWS);
  keyEnds: Int32Array = new Int32Array(INITIAL_ROWS);
  hashes: Int32Array = new Int32Array(2 * INITIAL_ROWS);
  private records: Int32Array = new Int32Array(INITIAL_ROWS);
  /** The rows that do not start out as New, in ascending order. */
  private marked: { row: number; status: DedupStatus }[] = [];

  constructor(private readonly hashed: boolean) {}

  startOf(row: number): number {
    return row === 0 ? 0 : this.ends[row - 1];
  }

  /** Ends the row that was written to `out`, and returns its number. */
  add(record: number): number {
    if (this.count === this.ends.length) {
      this.ends = doubled(this.ends);
      this.keyEnds = doubled(this.keyEnds);
      this.records = doubled(this.records);
      this.hashes = doubled(this.hashes);
    }
    this.ends[this.count] = this.out.length;
    this.records[this.count] = record;
    return this.count++;
  }

  /** Records where the row's key ends, and computes two independent hashes of the key. */
  hashKey(row: number, keyEnd: number): void {
    const { words } = this.out;
    let first = 0x811c9dc5 | 0;
    let second = 0x2545f491;
    for (let at = this.startOf(row); at < keyEnd; at += 4) {
      const word = words.getInt32(at, true) << (keyEnd - at < 4 ? 32 - 8 * (keyEnd - at) : 0);
      first = Math.imul(first ^ word, 0x85ebca6b);
      first ^= first >>> 15;
      second = Math.imul(((second << 13) | (second >>> 19)) + word, 0x9e3779b1);
      second ^= second >>> 17;
    }
    this.keyEnds[row] = keyEnd;
    this.hashes[2 * row] = mix(first);
    this.hashes[2 * row + 1] = mix(second);
  }

  mark(row: number, status: DedupStatus): void {
    this.marked.push({ row, status });
  }

  truncate(count: number): void {
    this.count = count;
    this.out.length = this.startOf(count);
    while (this.marked.length > 0 && this.marked[this.marked.length - 1].row >= count) this.marked.pop();
  }

  /** Views of the rows, valid until the buffer next changes. */
  rows(): EncodedRows {
    const dedupStatuses = new Uint8Array(this.count);
    for (const { row, status } of this.marked) dedupStatuses[row] = status;
    return {
      bytes: this.out.view(),
      ends: this.ends.subarray(0, this.count),
      records: this.records.subarray(0, this.count),
      hashes: this.hashes.subarray(0, this.hashed ? 2 * this.count : 0),
      dedupStatuses,
    };
  }
}

/** Makes every bit of a hash depend on all the others, because the users of a hash take only some of its bits. */
function mix(hash: number): number {
  hash = Math.imul(hash ^ (hash >>> 16), 0x7feb352d);
  hash = Math.imul(hash ^ (hash >>> 15), 0x846ca68b);
  return hash ^ (hash >>> 16);
}
