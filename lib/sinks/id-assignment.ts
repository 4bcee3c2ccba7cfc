import { Ascii } from '../core/ascii.js';
import { DedupStatus, firstRecordFrom, RecordStatus, type Segment } from '../core/batch.js';
import { cellStart, isNullCell } from '../core/copy-text.js';
import { cellIndex, serialOf, type TableSchema } from '../core/schema.js';
import type { IdRange, OpenRows } from './open-rows.js';
import { firstRowOf, rowStart } from './write-batch.js';

/** All that the ids of a load's next rows depend on. Plain data, which the members of a team pass on. */
export interface IdState {
  /** The highest id in use, by table. */
  highest: [table: string, highest: number][];
  open: OpenRows;
}

export interface BatchIds {
  /**
   * For each table, the id of each record's first row, by the record's number in its batch. For a record that adds no
   * row to a table but refers to it, this is the id of the table's open row.
   */
  firstIds: Map<string, Float64Array>;
  /** The open rows before the first record, with those that `missing` adds. */
  before: OpenRows;
  /** The tables whose element was opened before the table existed. Each needs an empty open row. Parents come first. */
  missing: string[];
  /** The rows that the batch opens, each with the offset of its part in the input. */
  opened: { table: string; id: number; offset: number }[];
  highestBefore: IdState['highest'];
  after: IdState;
}

/** A segment, with the number in the batch of its first record, and the first of its records that the target lacks. */
interface Slice {
  segment: Segment;
  base: number;
  first: number;
}

/** Gives the rows of consecutive segments their ids. It depends on nothing but its arguments. */
export class IdAssignment {
  private readonly schema: TableSchema[];
  private readonly slices: Slice[] = [];
  private readonly recordCount: number = 0;
  private readonly highest: Map<string, number>;
  private readonly openIds: Map<string, number>;
  private readonly missing: string[] = [];
  private readonly opened: BatchIds['opened'] = [];
  private recordIds: IdRange[];

  constructor(
    private readonly state: IdState,
    segments: Segment[],
    start: number,
  ) {
    this.schema = segments[0].schema;
    for (const segment of segments) {
      this.slices.push({ segment, base: this.recordCount, first: firstRecordFrom(segment, start) });
      this.recordCount += segment.statuses.length;
    }
    this.highest = new Map(state.highest);
    this.openIds = new Map(state.open.ids);
    this.recordIds = state.open.records;
  }

  run(): BatchIds {
    const tables = this.schema.filter(serialOf);
    for (const table of tables) if (this.lacksOpenRow(table)) this.addMissingRow(table);
    const before = { ...this.state.open, ids: [...this.openIds] };

    const documentStart = this.lastDocumentStart();
    if (documentStart >= 0) this.recordIds = [];
    const firstIds = new Map(tables.map((table) => [table.name, this.assign(table, documentStart)]));
    const after = { highest: [...this.highest], open: { ids: [...this.openIds], records: this.recordIds } };
    return { firstIds, before, missing: this.missing, opened: this.opened, highestBefore: this.state.highest, after };
  }

  private assign(table: TableSchema, documentStart: number): Float64Array {
    const { name } = table;
    const firsts = new Float64Array(this.recordCount);
    const openBefore = this.openIds.get(name) ?? 0;
    let highest = this.highest.get(name) ?? 0;
    let highestBeforeDocument = highest;
    for (const { segment, base, first } of this.slices) {
      const { records, dedupStatuses } = segment.tables[this.schema.indexOf(table)];
      for (let row = firstRowOf(records, first); row < records.length; row++) {
        const record = records[row];
        const status: DedupStatus = dedupStatuses[row];
        if (status === DedupStatus.Continued) {
          firsts[base + record] = this.openIds.get(name)!;
          continue;
        }
        highest++;
        firsts[base + record] ||= highest;
        if (base + record < documentStart) highestBeforeDocument = highest;
        if (status === DedupStatus.Opened) this.open(name, highest, segment.offset + segment.spans[2 * record]);
        else if (segment.statuses[record] !== RecordStatus.Mapped) this.openIds.set(name, highest);
      }
    }
    this.highest.set(name, highest);
    if (table.main && highest > highestBeforeDocument) this.addRecordIds([name, highestBeforeDocument + 1, highest]);
    if (table.document !== undefined) carryForward(firsts, openBefore);
    return firsts;
  }

  private open(table: string, id: number, offset: number): void {
    this.openIds.set(table, id);
    this.opened.push({ table, id, offset });
  }

  private addRecordIds([table, first, last]: IdRange): void {
    const previous = this.recordIds.find((range) => range[0] === table && range[2] === first - 1);
    const others = this.recordIds.filter((range) => range !== previous);
    this.recordIds = [...others, [table, previous?.[1] ?? first, last]];
  }

  /** The number of the last part that starts a document, or -1. */
  private lastDocumentStart(): number {
    for (const { segment, base, first } of this.slices.toReversed()) {
      const record = segment.statuses.lastIndexOf(RecordStatus.DocumentStart);
      if (record >= first) return base + record;
    }
    return -1;
  }

  /** Whether the table has no open row, although its element began before these segments. */
  private lacksOpenRow(table: TableSchema): boolean {
    if (this.openIds.has(table.name)) return false;
    for (const slice of this.slices) {
      const rows = slice.segment.tables[this.schema.indexOf(table)];
      const row = firstRowOf(rows.records, slice.first);
      if (table.document !== undefined && this.isReferredTo(table, slice, rows.records[row] ?? Infinity)) return true;
      if (row === rows.records.length) continue;
      const status: DedupStatus = rows.dedupStatuses[row];
      // A section that starts to repeat gets a table, and its first occurrence may have had records.
      const index = table.document === undefined ? -1 : cellIndex(table, '_index');
      const isSecond = index >= 0 && rows.bytes[cellStart(rows.bytes, rowStart(rows, row), index)] !== Ascii.Zero;
      return status === DedupStatus.Continued || (status === DedupStatus.Opened && isSecond);
    }
    return false;
  }

  /** Whether a record of the slice before `end` links to `table`. */
  private isReferredTo(table: TableSchema, { segment, first }: Slice, end: number): boolean {
    return this.schema.some(({ columns }, index) => {
      const cell = columns.findIndex(({ serial, enclosing }) => enclosing && serial === table.name);
      if (cell < 0) return false;
      const rows = segment.tables[index];
      for (let row = firstRowOf(rows.records, first); rows.records[row] < end; row++) {
        if (!isNullCell(rows.bytes, cellStart(rows.bytes, rowStart(rows, row), cell))) return true;
      }
      return false;
    });
  }

  private addMissingRow({ name, columns }: TableSchema): void {
    if (this.openIds.has(name)) return;
    for (const { serial, enclosing } of columns) {
      const isParent = serial !== undefined && serial !== name && !enclosing;
      if (isParent) this.addMissingRow(this.schema.find((table) => table.name === serial)!);
    }
    const id = (this.highest.get(name) ?? 0) + 1;
    this.highest.set(name, id);
    this.openIds.set(name, id);
    this.missing.push(name);
  }
}

/** Gives each record without a row the id of the latest row before it. */
function carryForward(firsts: Float64Array, latest: number): void {
  for (let record = 0; record < firsts.length; record++) latest = firsts[record] ||= latest;
}

/** The open rows that the part or record at `offset` of the batch lies in. */
export function openRowsAt({ before, opened }: BatchIds, offset: number): OpenRows {
  const ids = new Map(before.ids);
  for (const row of opened) if (row.offset < offset) ids.set(row.table, row.id);
  return { ids: [...ids], records: [] };
}
