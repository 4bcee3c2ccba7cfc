/**
 * Picks the rows that are new. A plain `cursor > last` would lose those that tie with the checkpoint or commit late,
 * so a window behind it is read again, and the checkpoint lists the rows in there that were extracted.
 */
import { cellEnd, cellStart } from '../core/copy-text.js';
import { EtlError, formatCount, quoteValue } from '../core/errors.js';
import type { RowPage } from '../db/row-pages.js';
import type { SourceColumn } from '../db/snapshot.js';
import type { TableCheckpoint } from './checkpoint.js';
import { roughly, type Scale, scaleOf } from './cursor.js';
import type { ExtractedTable } from './table.js';
import { WindowRows } from './window-rows.js';

/** More than `roughly` can be out by, as a share. */
const SLACK = 1e-14;
const RELOAD_HINT = 'Use --reload to extract the table from its start, in place of the data that is there.';

export class Increment {
  private readonly scale: Scale;
  private readonly cursorIsKey: boolean;
  /** Where the run before ended. */
  private readonly previous: string | undefined;
  /** What it had extracted of its window. Another tool's checkpoint has none, and stands for all rows up to its end. */
  private readonly known: WindowRows | undefined;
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
    this.last = this.previous = checkpoint && this.endOf(checkpoint);
    const recent = this.previous === undefined ? undefined : checkpoint?.recent;
    this.known = recent && new WindowRows(recent);
    this.recent = new WindowRows(recent);
    this.windowStart = recent && checkpoint!.window_start;
  }

  /** The value of the cursor from which rows must be read. Undefined stands for all. */
  get start(): string | undefined {
    if (this.previous === undefined) return undefined;
    return this.known ? this.checkpoint!.window_start : this.windowBehind(this.previous, undefined);
  }

  /** Places the window of the next checkpoint. Call it once the cursor is known to hold no bad value. */
  async begin(): Promise<void> {
    const { table, cursor, scale, start } = this;
    const range = start === undefined ? undefined : table.compare(cursor, '>=', start);
    const [[highest, now]] = await table.snapshot.query(
      `SELECT MAX(${table.quote(cursor)}), CURRENT_TIMESTAMP FROM ${table.where(range)}`,
    );
    this.last = this.later(this.last, highest === null ? undefined : scale.read(highest));
    if (this.last !== undefined) this.windowStart = this.later(start, this.windowBehind(this.last, scale.read(now!)));
  }

  /** Notes the rows of the page, and leaves out those that an earlier run has extracted. */
  sift(page: RowPage): RowPage {
    const { bytes, ends } = page;
    const cell = this.table.columns.indexOf(this.cursor);
    const rank = (value: string | undefined): number => (value === undefined ? -1 : roughly(Buffer.from(value), 0));
    const [low, high] = [rank(this.previous) * (1 + SLACK), rank(this.windowStart) * (1 - SLACK)];
    const old = new Set<number>();
    for (let row = 0, start = 0; row < ends.length; start = ends[row++]) {
      const at = cellStart(bytes, start, cell);
      const value = roughly(bytes, at);
      if (!(value > low && value < high) && !this.note(bytes, start, at)) old.add(row);
    }
    if (this.recent.size > this.trimAt) this.trim();
    return old.size > 0 ? without(page, old) : page;
  }

  /** The cursor's part of the next checkpoint, once all the pages are sifted. */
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

  /** Says whether the row is new. */
  private note(bytes: Buffer, start: number, cursorAt: number): boolean {
    const { scale, previous, known, cursorIsKey } = this;
    const value = scale.read(bytes.toString('latin1', cursorAt, cellEnd(bytes, cursorAt)))!;
    const keyEnd = cellStart(bytes, start, this.table.key.length) - 1;
    const [group, key] = cursorIsKey ? ['', value] : [value, bytes.toString('utf8', start, keyEnd)];
    if (known?.has(group, key)) return false;
    // A table without snapshots may have grown since its highest value was asked for.
    this.last = this.later(this.last, value);
    this.windowStart ??= value;
    if (scale.compare(value, this.windowStart) >= 0) this.recent.add(group, key);
    return known !== undefined || previous === undefined || scale.compare(value, previous) > 0;
  }

  private trim(): void {
    if (this.cursorIsKey) return;
    const { lookBackRows } = this.table.spec;
    const start = this.recent.trim(this.windowStart!, lookBackRows, this.scale.compare);
    this.shortened ||= start !== this.windowStart;
    this.windowStart = start;
    this.trimAt = this.recent.size + lookBackRows;
  }

  /** One row from the year 2099 must not put all the others behind the window. */
  private windowBehind(last: string, now: string | undefined): string {
    const end = now !== undefined && this.scale.compare(now, last) < 0 ? now : last;
    return this.scale.before(end, this.table.spec.lookBack);
  }

  private later(a: string | undefined, b: string | undefined): string | undefined {
    return a === undefined || (b !== undefined && this.scale.compare(b, a) > 0) ? b : a;
  }

  private endOf({ last_checkpoint: last, format_version: version, cursor, key }: TableCheckpoint): string | undefined {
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
  let [kept, length] = [0, 0];
  for (let row = 0, start = 0; row < page.ends.length; start = page.ends[row++]) {
    if (!dropped.has(row)) ends[kept++] = length += page.bytes.copy(bytes, length, start, page.ends[row]);
  }
  return { ...page, bytes: bytes.subarray(0, length), ends };
}
