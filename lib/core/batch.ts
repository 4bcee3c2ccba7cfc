import type { Problem } from './errors.js';
import type { TableSchema } from './schema.js';

/** What deduplication knows about a row. */
export const enum DedupStatus {
  /** This run has not seen the key: the row may take the bulk path. */
  New,
  /** The key may have been seen: the target must settle it. */
  Maybe,
  /** The last row with this key was identical: there is nothing to write. */
  Repeat,
}

/** What reading and mapping made of a record. */
export const enum RecordStatus {
  Mapped,
  Filtered,
  Rejected,
}

/** The rows that a segment has for one table, in the format of `copy-text.ts`. Arrays have an entry per row. */
export interface EncodedRows {
  bytes: Uint8Array;
  /** Where the row ends in `bytes`, past its line feed. */
  ends: Int32Array;
  /** The record of the segment that the row came from. */
  records: Int32Array;
  /** Two hashes per row, of its key or else of its owner's. Empty for a table with neither. */
  hashes: Int32Array;
  dedupStatuses: Uint8Array;
}

/** Consecutive records, read and mapped. It starts and ends at a place from which reading can resume. */
export interface Segment {
  /** The bytes that were read. `offset` and `line` give the place of the first one in the input. */
  raw: Uint8Array;
  offset: number;
  line: number;
  /** Two entries per record: its start and its end in `raw`. */
  spans: Int32Array;
  statuses: Uint8Array;
  problems: Map<number, Problem>;
  /** The reader's context from each of these records on, so that a rejected one can be read again. */
  contexts: [record: number, context: string][];
  schema: TableSchema[];
  tables: EncodedRows[];
  end: Checkpoint;
  /** The input ends here. */
  last: boolean;
  /** Hands the memory back for reuse. Nothing of the segment may be read afterwards. */
  release?: () => void;
}

/** All that is needed to carry on reading an input from the middle, and to know that it is the same input. */
export interface Checkpoint {
  offset: number;
  line: number;
  /** The state of the reader, such as the open elements. Only its format understands it. */
  context: string;
  /** SHA-256 of the input up to `offset`. */
  digest: string;
}

/** A place in an input at which a reader can start. */
export type ReadPosition = Omit<Checkpoint, 'digest'>;

/** Consecutive segments with one schema: what a sink commits in one transaction. */
export type Batch = Segment[];

export interface Counts {
  read: number;
  loaded: number;
  duplicates: number;
  filtered: number;
  rejected: number;
}

export const COUNT_NAMES = ['read', 'loaded', 'duplicates', 'filtered', 'rejected'] as const;

export function noCounts(): Counts {
  return { read: 0, loaded: 0, duplicates: 0, filtered: 0, rejected: 0 };
}

export function addCounts(total: Counts, more: Counts): Counts {
  for (const name of COUNT_NAMES) total[name] += more[name];
  return total;
}

/** Adds up rows by table. It goes through a Map, since a table may be called `constructor`. */
export function addRows(...rowCounts: Record<string, number>[]): Record<string, number> {
  const sums = new Map<string, number>();
  for (const [table, rows] of rowCounts.flatMap((counts) => Object.entries(counts)))
    sums.set(table, (sums.get(table) ?? 0) + rows);
  return Object.fromEntries(sums);
}

export interface Reject extends Problem {
  source: string;
  line: number;
  byte: number;
  raw: Buffer;
  context: string;
}
