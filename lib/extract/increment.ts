/**
 * Picks the rows that are new. A plain `cursor > last` would lose the rows that tie with the checkpoint or commit late.
 * So a look-back window before the checkpoint is read again, and the checkpoint lists the rows in that window that were
 * already extracted.
 */
import { cellEnd, cellStart } from '../core/copy-text.js';
import { EtlError, formatCount, quoteValue } from '../core/errors.js';
import type { RowPage } from '../db/row-pages.js';
import type { SourceColumn } from '../db/snapshot.js';
import type { TableCheckpoint } from './checkpoint.js';
import { approximateValue, type CursorScale, scaleOf } from './cursor.js';
import type { ExtractedTable } from './table.js';
import { WindowRows } from './window-rows.js';

/** More than the relative error of `approximateValue`. */
const APPROXIMATION_MARGIN = 1e-14;
const RELOAD_HINT = 'Use --reload to extract the table from its start, in place of the data that is there.';

export class Increment {
  private readonly scale: CursorScale;
  private readonly cursorIsKey: boolean;
  /** The highest value of the cursor in the previous run. */
  private readonly previous: string | undefined;
  /**
   * The rows that the previous run had extracted of its window. Another tool's checkpoint has no such list, and covers
   * all rows up to its position.
   */
  private readonly alreadyExtracted: WindowRows | undefined;
  /** The extracted rows in the window of the next checkpoint. */
  private readonly recent: WindowRows;
  private last: string | undefined;
  private windowStart: string | undefined;
  private trimAt: number;
  private shortened = false;

  constructor(
    private readonly table: ExtractedTable,
    private readonly cursor: SourceColumn,
    private readonly checkpoint: TableCheckpoint | undefined,
  ) {
    this.scale = scaleOf(cursor);
    this.cursorIsKey = table.spec.strategy === 'id' && table.key.length === 1 && table.key[0] === cursor;
    this.trimAt = 2 * table.spec.lookBackRows;
    this.previous = checkpoint && this.positionOf(checkpoint);
    this.last = this.previous;
    const recent = this.previous === undefined ? undefined : checkpoint?.recent;
    this.alreadyExtracted = recent && new WindowRows(recent);
    this.recent = new WindowRows(recent);
    this.windowStart = recent && checkpoint!.window_start;
  }

  /** The value of the cursor from which rows must be read, or undefined to read all rows. */
  get start(): string | undefined {
    if (this.previous === undefined) return undefined;
    return this.alreadyExtracted ? this.checkpoint!.window_start : this.windowBehind(this.previous, undefined);
  }

  /** Sets the window of the next checkpoint. Call this after validation has checked the cursor's values. */
  async begin(): Promise<void> {
    const { table, cursor, scale, start } = this;
    const range = start === undefined ? undefined : table.compare(cursor, '>=', start);
    const [[highest, now]] = await table.snapshot.query(
      `SELECT MAX(${table.quote(cursor)}), CURRENT_TIMESTAMP FROM ${table.where(range)}`,
    );
    this.last = this.later(this.last, highest === null ? undefined : scale.read(highest));
    if (this.last !== undefined) this.windowStart = this.later(start, this.windowBehind(this.last, scale.read(now!)));
  }

  /**
   * Returns the page without the rows that an earlier run has extracted, and records the rows that are in the next
   * window.
   */
  filterNew(page: RowPage): RowPage {
    const { bytes, ends } = page;
    const cell = this.table.columns.indexOf(this.cursor);
    const rank = (value: string | undefined): number =>
      value === undefined ? -1 : approximateValue(Buffer.from(value), 0);
    // A row between these bounds is certainly new and certainly before the next window, so it needs no exact look.
    const low = rank(this.previous) * (1 + APPROXIMATION_MARGIN);
    const high = rank(this.windowStart) * (1 - APPROXIMATION_MARGIN);
    const old = new Set<number>();
    for (let row = 0, start = 0; row < ends.length; start = ends[row++]) {
      const at = cellStart(bytes, start, cell);
      const value = approximateValue(bytes, at);
      if (!(value > low && value < high) && !this.recordRow(bytes, start, at)) old.add(row);
    }
    if (this.recent.size > this.trimAt) this.trim();
    return old.size > 0 ? without(page, old) : page;
  }

  /** The cursor's part of the next checkpoint. Call this after the last page. */
  end(notify: (message: string) => void): Pick<TableCheckpoint, 'last_checkpoint' | 'window_start' | 'recent'> {
    const { last, cursorIsKey } = this;
    if (last === undefined) return { last_checkpoint: null };
    this.trim();
    if (this.shortened) {
      const rows = formatCount(this.table.spec.lookBackRows);
      notify(`the look-back window has over ${rows} rows (lookBackRows), so it starts at ${this.windowStart}.`);
    }
    return {
      last_checkpoint: Number.isSafeInteger(Number(last)) ? Number(last) : last,
      window_start: this.windowStart,
      recent: this.recent.stored(cursorIsKey ? BigInt(this.windowStart!) : undefined),
    };
  }

  /** Adds a new row to the next window if it falls in there. Returns whether the row is new. */
  private recordRow(bytes: Buffer, start: number, cursorAt: number): boolean {
    const { scale, previous, alreadyExtracted, cursorIsKey } = this;
    const value = scale.read(bytes.toString('latin1', cursorAt, cellEnd(bytes, cursorAt)))!;
    const keyEnd = cellStart(bytes, start, this.table.key.length) - 1;
    const group = cursorIsKey ? '' : value;
    const key = cursorIsKey ? value : bytes.toString('utf8', start, keyEnd);
    if (alreadyExtracted?.has(group, key)) return false;
    // A table that has no snapshot isolation, such as MyISAM, may have grown since `begin` asked for its highest value.
    this.last = this.later(this.last, value);
    this.windowStart ??= value;
    if (scale.compare(value, this.windowStart) >= 0) this.recent.add(group, key);
    return alreadyExtracted !== undefined || previous === undefined || scale.compare(value, previous) > 0;
  }

  private trim(): void {
    if (this.cursorIsKey) return;
    const { lookBackRows } = this.table.spec;
    const start = this.recent.trim(this.windowStart!, lookBackRows, this.scale.compare);
    this.shortened ||= start !== this.windowStart;
    this.windowStart = start;
    this.trimAt = this.recent.size + lookBackRows;
  }

  /**
   * Where the look-back window starts. It is measured from `now` if `last` is later, so that one row from the year 2099
   * does not push all other rows out of the window.
   */
  private windowBehind(last: string, now: string | undefined): string {
    const end = now !== undefined && this.scale.compare(now, last) < 0 ? now : last;
    return this.scale.before(end, this.table.spec.lookBack);
  }

  private later(a: string | undefined, b: string | undefined): string | undefined {
    return a === undefined || (b !== undefined && this.scale.compare(b, a) > 0) ? b : a;
  }

  private positionOf({
    last_checkpoint: last,
    format_version: version,
    cursor,
    key,
  }: TableCheckpoint): string | undefined {
    const { spec } = this.table;
    const fail = (reason: string): never => {
      throw new EtlError('ETL_SCHEMA', `the checkpoint of ${spec.name} ${reason}.`, { hint: RELOAD_HINT });
    };
    const keyNames = this.table.key.map(({ name }) => name);
    if (version !== undefined && (cursor !== this.cursor.name || key?.join() !== keyNames.join())) {
      fail(cursor ? `has the cursor ${cursor} and the key (${key?.join(', ')})` : 'is that of a full refresh');
    }
    if (last === null || last === '') return undefined;
    if (last === undefined) fail('has no last_checkpoint');
    return (
      this.scale.read(String(last)) ?? fail(`has ${quoteValue(String(last))}, which is no value of ${this.cursor.name}`)
    );
  }
}

function without(page: RowPage, dropped: Set<number>): RowPage {
  const bytes = Buffer.allocUnsafeSlow(page.bytes.length + 4);
  const ends = new Int32Array(page.ends.length - dropped.size);
  let kept = 0;
  let length = 0;
  for (let row = 0, start = 0; row < page.ends.length; start = page.ends[row++]) {
    if (dropped.has(row)) continue;
    length += page.bytes.copy(bytes, length, start, page.ends[row]);
    ends[kept++] = length;
  }
  return { ...page, bytes: bytes.subarray(0, length), ends };
}
