import { countLines } from '../core/ascii.js';
import {
  type Batch,
  type Checkpoint,
  type Counts,
  DedupStatus,
  type EncodedRows,
  noCounts,
  RecordStatus,
  type Reject,
} from '../core/batch.js';
import { asBuffer } from '../core/byte-writer.js';
import { EtlError, type Problem } from '../core/errors.js';
import type { ErrorMode, TableSchema } from '../core/schema.js';
import type { LoadIdentity, WriteResult } from './sink.js';

/** A set of verdicts, as bits. */
export const enum RowFilter {
  New = 1 << DedupStatus.New,
  /** Repeats of a row that the target may lack. */
  Unconfirmed = 8,
  Maybe = (1 << DedupStatus.Maybe) | Unconfirmed,
  Changed = New | Maybe,
  All = Changed | (1 << DedupStatus.Repeat),
}

/** Records of a delivery by number, from `first` up to but not including `end`. */
export interface RecordRange {
  first: number;
  end: number;
  except?: Set<number>;
}

/** Some of the rows of one table. */
export interface RowSelection {
  table: number;
  range: RecordRange;
  filter: RowFilter;
}

export type RowVisitor = (rows: EncodedRows, row: number, record: number) => void;

/** Gets the rows from `first` up to but not including `end`. `base` is the number of their segment's first record. */
export type RunVisitor = (rows: EncodedRows, first: number, end: number, base: number) => void;

const MAX_UNCONFIRMED_KEYS = 200_000;

/** The keys that deduplication has seen but one target may not have, because it refused or skipped their record. */
export class UnconfirmedKeys {
  private readonly hashes = new Set<number>();
  private all = false;

  get any(): boolean {
    return this.all || this.hashes.size > 0;
  }

  add(hash: number): void {
    if (this.hashes.size < MAX_UNCONFIRMED_KEYS) this.hashes.add(hash);
    else this.addAll();
  }

  addAll(): void {
    this.all = true;
  }

  has(hash: number): boolean {
    return this.all || this.hashes.has(hash);
  }
}

export interface WriteBatchOptions {
  load: LoadIdentity;
  /** Where the target's committed bytes end. Records before it are not part of the delivery. */
  start: number;
  onError: ErrorMode;
  unconfirmedKeys: UnconfirmedKeys;
  /** Settles when the batch before this one is committed, and rejects if it never will be. */
  turn: Promise<void>;
  /** Sees the counts before they are committed, and throws to stop the load. */
  vet(counts: Counts): void;
}

/** A batch on its way to one target. Its records are numbered from 0, across its segments. */
export class WriteBatch {
  readonly schema: TableSchema[];
  readonly end: Checkpoint;
  readonly all: RecordRange;
  /** How often the engine has already tried to write it. */
  attempts = 0;
  /** How often a record was refused, and how often such a refusal was taken back. */
  refusals = 0;
  reinstated = 0;
  /** For a record, those that were refused because it has a unique value first. */
  private readonly blockedBy = new Map<number, number[]>();
  private readonly firsts: number[] = [];
  private readonly refused = new Map<number, Problem>();
  /** Until its turn, a delivery keeps its doubts to itself: they do not concern the batch before it. */
  private earlyUnconfirmed: number[] | undefined = [];

  constructor(
    private readonly segments: Batch,
    readonly options: WriteBatchOptions,
  ) {
    this.schema = segments[0].schema;
    this.end = segments[segments.length - 1].end;
    this.all = { first: 0, end: 0 };
    for (const { offset, spans, statuses } of segments) {
      this.firsts.push(this.all.end);
      this.all.end += statuses.length;
      for (let record = 0; record < statuses.length && offset + spans[2 * record] < options.start; record++)
        this.all.first++;
    }
  }

  async awaitPreviousBatch(): Promise<void> {
    await this.options.turn;
    for (const hash of this.earlyUnconfirmed ?? []) this.options.unconfirmedKeys.add(hash);
    this.earlyUnconfirmed = undefined;
  }

  /** Visits a table's rows in order, leaving out those of refused records. */
  eachRow(table: number, range: RecordRange, filter: RowFilter, visit: RowVisitor): void {
    this.eachRun(table, range, filter, (rows, first, end, base) => {
      for (let row = first; row < end; row++) visit(rows, row, base + rows.records[row]);
    });
  }

  /** The same for a hot loop, which gets neighbouring rows at once. */
  eachRun(table: number, range: RecordRange, filter: RowFilter, visit: RunVisitor): void {
    const { refused } = this;
    const { unconfirmedKeys } = this.options;
    const checksUnconfirmed = unconfirmedKeys.any && (filter & RowFilter.Unconfirmed) !== 0;
    const isPlain = !checksUnconfirmed && refused.size === 0 && range.except === undefined;
    this.segments.forEach((segment, index) => {
      const rows = segment.tables[table];
      const { records, dedupStatuses, hashes } = rows;
      const base = this.firsts[index];
      const isTaken = (row: number): boolean => {
        const dedupStatus: DedupStatus = dedupStatuses[row];
        const isUnconfirmed =
          checksUnconfirmed && dedupStatus === DedupStatus.Repeat && unconfirmedKeys.has(hashes[2 * row]);
        const record = base + records[row];
        return (
          ((filter & (1 << dedupStatus)) !== 0 || isUnconfirmed) && !refused.has(record) && !range.except?.has(record)
        );
      };
      const end = firstRowOf(records, range.end - base);
      for (let first = firstRowOf(records, range.first - base), row; first < end; first = row + 1) {
        if (isPlain) row = endOfRun(dedupStatuses, (first = endOfRun(dedupStatuses, first, end, ~filter)), end, filter);
        else for (row = first; row < end && isTaken(row);) row++;
        if (row > first) visit(rows, first, row, base);
      }
    });
  }

  /**
   * Sets a record aside, with all its rows. Under `--on-error fail` it throws instead. A record that clashes with an
   * earlier `rival` is refused only for as long as that one is not.
   */
  refuse(record: number, problem: Problem, conflictsWith = record): void {
    if (this.refused.has(record) || this.refused.has(conflictsWith)) return;
    const index = this.firsts.findLastIndex((first) => first <= record);
    const local = record - this.firsts[index];
    if (this.options.onError === 'fail') {
      throw EtlError.of(problem, this.describe(index, [[local, problem]])[0]);
    }
    this.refused.set(record, problem);
    this.refusals++;
    for (const blocked of this.blockedBy.get(record) ?? []) this.reinstated += Number(this.refused.delete(blocked));
    this.blockedBy.delete(record);
    if (conflictsWith !== record)
      (this.blockedBy.get(conflictsWith) ?? this.blockedBy.set(conflictsWith, []).get(conflictsWith)!).push(record);
    for (const { records, hashes } of this.segments[index].tables) {
      const end = hashes.length > 0 ? firstRowOf(records, local + 1) : 0;
      for (let row = firstRowOf(records, local); row < end; row++) {
        if (this.earlyUnconfirmed) this.earlyUnconfirmed.push(hashes[2 * row]);
        else this.options.unconfirmedKeys.add(hashes[2 * row]);
      }
    }
  }

  rejects(): Reject[] {
    const refused = [...this.refused];
    return this.segments.flatMap(({ problems, statuses }, index) => {
      const base = this.firsts[index];
      const found = [...problems, ...refused.map(([record, problem]) => [record - base, problem] as const)];
      const own = found.filter(([local]) => local >= Math.max(0, this.all.first - base) && local < statuses.length);
      return this.describe(index, own);
    });
  }

  /** Accounts for every record, given the refusals so far. Call it before the commit. */
  result(): WriteResult {
    const written = new Uint8Array(this.all.end);
    const tables = this.schema.map(({ name }, table): [string, number] => {
      let count = 0;
      this.eachRun(table, this.all, RowFilter.Changed, ({ records }, first, end, base) => {
        count += end - first;
        for (let row = first; row < end; row++) written[base + records[row]] = 1;
      });
      return [name, count];
    });

    const counts = this.countRecords(written);
    this.options.vet(counts);
    return { counts, tables: Object.fromEntries(tables) };
  }

  /** `written` has a 1 for each record with a row to write. Only the others need a closer look. */
  private countRecords(written: Uint8Array): Counts {
    const { all, segments, firsts } = this;
    const counts = { ...noCounts(), read: all.end - all.first };
    let index = 0;
    for (let record = written.indexOf(0, all.first); record >= 0; record = written.indexOf(0, record + 1)) {
      while (record >= firsts[index] + segments[index].statuses.length) index++;
      const status: RecordStatus = segments[index].statuses[record - firsts[index]];
      if (status === RecordStatus.Filtered) counts.filtered++;
      else if (status === RecordStatus.Rejected || this.refused.has(record)) counts.rejected++;
      else counts.duplicates++;
    }
    return { ...counts, loaded: counts.read - counts.filtered - counts.rejected - counts.duplicates };
  }

  private describe(index: number, problems: (readonly [number, Problem])[]): Reject[] {
    const { raw, spans, offset, contexts, line: firstLine } = this.segments[index];
    let [line, counted, context] = [firstLine, 0, 0];
    return problems
      .sort(([a], [b]) => a - b)
      .map(([record, { code, reason, hint, cut }]) => {
        const start = spans[2 * record];
        line += countLines(raw, counted, start);
        counted = start;
        while (context + 1 < contexts.length && contexts[context + 1][0] <= record) context++;
        const text = Buffer.from(asBuffer(raw).subarray(start, spans[2 * record + 1]));
        const { source } = this.options.load;
        const problem = cut ? { code, reason, hint, cut } : { code, reason, hint };
        return { ...problem, source, line, byte: offset + start, raw: text, context: contexts[context][1] };
      });
  }
}

/** The first row from `row` on whose verdict is not among the bits of `pick`, or else `end`. */
function endOfRun(dedupStatuses: Uint8Array, row: number, end: number, filter: number): number {
  while (row < end && (filter & (1 << dedupStatuses[row])) !== 0) row++;
  return row;
}

/** The first row whose record is `record` or later. */
function firstRowOf(records: Int32Array, record: number): number {
  let [low, high] = [0, records.length];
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
