import {
  type Batch,
  type Checkpoint,
  type Counts,
  DedupStatus,
  type EncodedRows,
  firstRecordFrom,
  noCounts,
  RecordStatus,
  type Reject,
} from '../core/batch.js';
import { EtlError, type Problem } from '../core/errors.js';
import type { ErrorMode, TableSchema } from '../core/schema.js';
import { RefusedRecords } from './refused-records.js';
import { type RecordProblem, rejectsOfSegment } from './segment-rejects.js';
import type { LoadIdentity, WriteResult } from './sink.js';
import type { UnconfirmedKeys } from './unconfirmed-keys.js';

/** Selects rows by their DedupStatus. Each status is one bit. */
export const enum RowFilter {
  New = 1 << DedupStatus.New,
  /** The repeats whose key is in UnconfirmedKeys, which the target may therefore lack. */
  Unconfirmed = 128,
  Maybe = (1 << DedupStatus.Maybe) | Unconfirmed,
  /** Every whole row that must be written. */
  Changed = New | Maybe,
  Opened = 1 << DedupStatus.Opened,
  Continued = 1 << DedupStatus.Continued,
  OfParts = Opened | Continued,
}

/** Records of a batch by number, from `first` up to but not including `end`. */
export interface RecordRange {
  first: number;
  end: number;
  except?: Set<number>;
  /** Also takes the records that the target has refused. */
  withRefused?: boolean;
}

/** Some of the rows of one table. `table` is an index into the batch's schema. */
export interface RowSelection {
  table: number;
  range: RecordRange;
  filter: RowFilter;
}

export type RowVisitor = (rows: EncodedRows, row: number, record: number) => void;

/** Gets the rows from `first` up to but not including `end`. `base` is the number of their segment's first record. */
export type RunVisitor = (rows: EncodedRows, first: number, end: number, base: number) => void;

export interface WriteBatchOptions {
  load: LoadIdentity;
  /** The offset up to which the target has the input. Records before this offset are not written or counted. */
  start: number;
  onError: ErrorMode;
  unconfirmedKeys: UnconfirmedKeys;
  /** Resolves when the previous batch is committed, and rejects if that batch has failed for good. */
  previousCommit: Promise<void>;
  /** Gets the batch's counts before the commit, and throws to stop the load. */
  checkCounts(counts: Counts): void;
}

/** A batch on its way to one target. Its records are numbered from 0, across its segments. */
export class WriteBatch {
  schema: TableSchema[];
  readonly end: Checkpoint;
  readonly hasParts: boolean;
  /** The records that the target does not have yet. */
  readonly all: RecordRange = { first: 0, end: 0 };
  /** How often the engine has already called the sink with this batch. */
  attempts = 0;
  /** The number of each segment's first record. */
  private readonly segmentBases: number[] = [];
  private readonly refused = new RefusedRecords();
  private previousIsCommitted = false;
  /** Keys of refused records, held back from `unconfirmedKeys` so that they cannot affect the previous batch. */
  private heldBackKeys: number[] = [];

  constructor(
    public segments: Batch,
    readonly options: WriteBatchOptions,
  ) {
    this.schema = segments[0].schema;
    this.end = segments[segments.length - 1].end;
    this.hasParts = segments.some(({ hasParts }) => hasParts);
    for (const segment of segments) {
      this.segmentBases.push(this.all.end);
      this.all.end += segment.statuses.length;
      this.all.first += firstRecordFrom(segment, options.start);
    }
  }

  get refusalCount(): number {
    return this.refused.refusalCount;
  }

  get reinstatedCount(): number {
    return this.refused.reinstatedCount;
  }

  /** Resolves when the previous batch is committed. A sink must await this before it commits. */
  async awaitPreviousBatch(): Promise<void> {
    await this.options.previousCommit;
    this.previousIsCommitted = true;
    for (const hash of this.heldBackKeys) this.options.unconfirmedKeys.add(hash);
    this.heldBackKeys = [];
  }

  /** Gives this target's copy of the batch other tables, with the same records. `base` is as in RunVisitor. */
  rewrite(schema: TableSchema[], rowsFor: (tables: EncodedRows[], base: number) => EncodedRows[]): void {
    this.schema = schema;
    this.segments = this.segments.map((segment, index) => ({
      ...segment,
      schema,
      tables: rowsFor(segment.tables, this.segmentBases[index]),
    }));
  }

  isRefused(record: number): boolean {
    return this.refused.has(record);
  }

  hasRows(table: number, range: RecordRange, filter: RowFilter): boolean {
    let found = false;
    this.eachRun(table, range, filter, () => {
      found = true;
    });
    return found;
  }

  /** Visits a table's rows in order, except the rows of refused records. */
  eachRow(table: number, range: RecordRange, filter: RowFilter, visit: RowVisitor): void {
    this.eachRun(table, range, filter, (rows, first, end, base) => {
      for (let row = first; row < end; row++) visit(rows, row, base + rows.records[row]);
    });
  }

  /** Visits the same rows as `eachRow`, but a run of adjacent rows at a time. This is a hot loop. */
  eachRun(table: number, range: RecordRange, filter: RowFilter, visit: RunVisitor): void {
    const refused = range.withRefused ? new Map() : this.refused.problems;
    const { unconfirmedKeys } = this.options;
    const checksUnconfirmed = !unconfirmedKeys.isEmpty && (filter & RowFilter.Unconfirmed) !== 0;
    const statusDecides = !checksUnconfirmed && refused.size === 0 && range.except === undefined;
    this.segments.forEach((segment, index) => {
      const rows = segment.tables[table];
      const { records, dedupStatuses, hashes } = rows;
      const base = this.segmentBases[index];
      const isSelected = (row: number): boolean => {
        const dedupStatus: DedupStatus = dedupStatuses[row];
        const isUnconfirmed =
          checksUnconfirmed && dedupStatus === DedupStatus.Repeat && unconfirmedKeys.has(hashes[2 * row]);
        const record = base + records[row];
        return (
          ((filter & (1 << dedupStatus)) !== 0 || isUnconfirmed) && !refused.has(record) && !range.except?.has(record)
        );
      };
      const end = firstRowOf(records, range.end - base);
      // Each round finds one run, from `first` up to `row`, and steps over the unselected row that ended the run.
      for (let first = firstRowOf(records, range.first - base), row; first < end; first = row + 1) {
        if (statusDecides) {
          first = endOfRun(dedupStatuses, first, end, ~filter);
          row = endOfRun(dedupStatuses, first, end, filter);
        } else for (row = first; row < end && isSelected(row);) row++;
        if (row > first) visit(rows, first, row, base);
      }
    });
  }

  /**
   * Rejects a record with all its rows, or throws under `--on-error fail`. `conflictsWith` is an earlier record that
   * has the same unique value: the refusal holds only as long as that earlier record is not refused itself.
   */
  refuse(record: number, problem: Problem, conflictsWith?: number): void {
    if (this.refused.has(record)) return;
    if (conflictsWith !== undefined && this.refused.has(conflictsWith)) return;
    const index = this.segmentBases.findLastIndex((base) => base <= record);
    const segment = this.segments[index];
    const recordInSegment = record - this.segmentBases[index];
    if (this.options.onError === 'fail') {
      const [reject] = rejectsOfSegment(segment, this.options.load.source, [[recordInSegment, problem]]);
      throw EtlError.of(problem, reject);
    }
    this.refused.add(record, problem, conflictsWith);
    for (const rows of segment.tables) this.markUnconfirmed(rows, recordInSegment);
  }

  /** The records that mapping rejected and those that the target refused, in input order. */
  rejects(): Reject[] {
    const refused = [...this.refused.problems];
    return this.segments.flatMap((segment, index) => {
      const base = this.segmentBases[index];
      const first = Math.max(0, this.all.first - base);
      const problems = [
        ...segment.problems,
        ...refused.map(([record, problem]): RecordProblem => [record - base, problem]),
      ].filter(([record]) => record >= first && record < segment.statuses.length);
      return rejectsOfSegment(segment, this.options.load.source, problems);
    });
  }

  /** Counts every record, given the refusals so far. Call it before the commit, since it throws at too many errors. */
  result(): WriteResult {
    const written = new Uint8Array(this.all.end);
    const tables = this.schema.map(({ name }, table): [string, number] => {
      let count = 0;
      this.eachRun(table, this.all, RowFilter.Changed | RowFilter.Opened, ({ records }, first, end, base) => {
        count += end - first;
        for (let row = first; row < end; row++) written[base + records[row]] = 1;
      });
      return [name, count];
    });

    if (this.hasParts) this.unmarkParts(written);
    const counts = this.countRecords(written);
    this.options.checkCounts(counts);
    return { counts, tables: Object.fromEntries(tables) };
  }

  /** Deduplication believes that the target has a refused record's rows. This makes their repeats be written. */
  private markUnconfirmed({ records, hashes }: EncodedRows, recordInSegment: number): void {
    if (hashes.length === 0) return;
    const end = firstRowOf(records, recordInSegment + 1);
    for (let row = firstRowOf(records, recordInSegment); row < end; row++) {
      if (this.previousIsCommitted) this.options.unconfirmedKeys.add(hashes[2 * row]);
      else this.heldBackKeys.push(hashes[2 * row]);
    }
  }

  /** A part is no record, and the start of an element has rows even if it is rejected. */
  private unmarkParts(written: Uint8Array): void {
    this.segments.forEach(({ statuses }, index) => {
      statuses.forEach((status: RecordStatus, record) => {
        if (status !== RecordStatus.Mapped) written[this.segmentBases[index] + record] = 0;
      });
    });
  }

  /** `written` has a 1 for each record with a row to write. Those are loaded, so the loop visits only the others. */
  private countRecords(written: Uint8Array): Counts {
    const { all, segments, segmentBases } = this;
    const counts = { ...noCounts(), read: all.end - all.first };
    let index = 0;
    for (let record = written.indexOf(0, all.first); record >= 0; record = written.indexOf(0, record + 1)) {
      while (record >= segmentBases[index] + segments[index].statuses.length) index++;
      const status: RecordStatus = segments[index].statuses[record - segmentBases[index]];
      if (status === RecordStatus.Filtered) counts.filtered++;
      else if (status === RecordStatus.Rejected || this.refused.has(record)) counts.rejected++;
      else if (status === RecordStatus.Mapped) counts.duplicates++;
      else if (this.options.load.replay === undefined) counts.read--;
    }
    return { ...counts, loaded: counts.read - counts.filtered - counts.rejected - counts.duplicates };
  }
}

/** The first row from `row` on whose DedupStatus is not among the bits of `filter`, or else `end`. */
function endOfRun(dedupStatuses: Uint8Array, row: number, end: number, filter: number): number {
  while (row < end && (filter & (1 << dedupStatuses[row])) !== 0) row++;
  return row;
}

/** The first row whose record is `record` or later. */
export function firstRowOf(records: Int32Array, record: number): number {
  let low = 0;
  let high = records.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (records[middle] < record) low = middle + 1;
    else high = middle;
  }
  return low;
}

export function rowStart({ ends }: EncodedRows, row: number): number {
  return row === 0 ? 0 : ends[row - 1];
}
