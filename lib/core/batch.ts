import type { Problem } from './errors.js';
import type { TableSchema } from './schema.js';

/** What deduplication knows about a row. The mapper sets the last two, which occur only in tables without a key. */
export const enum DedupStatus {
  /** This run has not seen the key: the row may take the bulk path. */
  New,
  /** This run may have seen the key: the target must check whether the row exists. */
  Maybe,
  /** The last row with this key was identical: there is nothing to write. */
  Repeat,
  /** The row is that of an element whose content follows in later parts. See `sinks/open-rows.ts`. */
  Opened,
  /** The row holds what a later part adds to the latest such row of its table. */
  Continued,
}

/** The outcome of reading and mapping a record. */
export const enum RecordStatus {
  Mapped,
  Filtered,
  Rejected,
  /** A part of a document that is no record, and so is not counted unless the target refuses it. */
  Part,
  /** The same, for the part that starts a document. */
  DocumentStart,
}

/** A segment's rows for one table, in the format of `copy-text.ts`. The arrays have an entry per row. */
export interface EncodedRows {
  bytes: Uint8Array;
  /** Where the row ends in `bytes`, past its line feed. */
  ends: Int32Array;
  /** The index in the segment of the record that the row came from. */
  records: Int32Array;
  /** Two hashes per row: of the row's key, or of its owner's key if it has an owner. Empty for a table with neither. */
  hashes: Int32Array;
  dedupStatuses: Uint8Array;
}

/** Consecutive records, read and mapped. A segment starts and ends at positions from which reading can resume. */
export interface Segment {
  /** The bytes that were read. `offset` and `line` give the position of the first byte in the input. */
  raw: Uint8Array;
  offset: number;
  line: number;
  /** Two entries per record: its start and its end in `raw`. */
  spans: Int32Array;
  statuses: Uint8Array;
  /** Some of the records are parts, or the starts of records that are read in parts. */
  hasParts?: boolean;
  problems: Map<number, Problem>;
  /** The reader's context, each valid from the given record on, so that a rejected record can be parsed again. */
  contexts: [record: number, context: string][];
  schema: TableSchema[];
  tables: EncodedRows[];
  end: Checkpoint;
  /** This is the last segment of the input. */
  last: boolean;
  /** Returns the segment's buffers to their pool. The segment must not be read afterwards. */
  release?: () => void;
}

/** The number of the segment's first record that starts at or after this offset of the input. */
export function firstRecordFrom({ offset, spans, statuses }: Segment, start: number): number {
  let record = 0;
  while (record < statuses.length && offset + spans[2 * record] < start) record++;
  return record;
}

/** The number of records with these statuses. Parts are no records. */
export function countRecords(statuses: Uint8Array): number {
  let parts = 0;
  for (const status of [RecordStatus.Part, RecordStatus.DocumentStart]) {
    for (let at = statuses.indexOf(status); at >= 0; at = statuses.indexOf(status, at + 1)) parts++;
  }
  return statuses.length - parts;
}

/** What is needed to resume reading an input, and to verify that the input has not changed. */
export interface Checkpoint {
  offset: number;
  line: number;
  /** The state of the reader, such as the open elements. Only a reader of the same format can interpret it. */
  context: string;
  /** SHA-256 of the input up to `offset`. */
  digest: string;
}

/** A position in an input at which a reader can start. */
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

/** Adds up row counts by table. The sums are kept in a Map, because a table may be called `constructor`. */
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
