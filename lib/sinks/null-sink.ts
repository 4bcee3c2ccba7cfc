import { addRows } from '../core/batch.js';
import { cellEnd, cellStart, isNullCell } from '../core/copy-text.js';
import { Interner } from '../core/interner.js';
import type { Sink, WriteResult } from './sink.js';
import { RowFilter, rowStart, type WriteBatch } from './write-batch.js';

/** Past this many names, a look-up table's count starts to include names seen before, so that memory stays flat. */
const MAX_NAMES = 200_000;

/** Counts every record and stores nothing. */
export class NullSink implements Sink {
  readonly label = 'null';
  /** The names seen so far, by look-up table. */
  private readonly lookupNames = new Map<string, Interner>();

  async open(): Promise<void> {}
  async prepare(): Promise<void> {}
  async finish(): Promise<void> {}
  async close(): Promise<void> {}

  async write(batch: WriteBatch): Promise<WriteResult> {
    await batch.awaitPreviousBatch();
    const result = batch.result();
    batch.schema.forEach(({ columns }, table) => {
      columns.forEach(({ lookup }, cell) => {
        if (!lookup) return;
        const added = this.countNewNames(batch, table, cell, lookup.table);
        result.tables = addRows(result.tables, { [lookup.table]: added });
      });
    });
    return result;
  }

  private countNewNames(batch: WriteBatch, table: number, cell: number, lookupTable: string): number {
    const known = this.lookupNames.get(lookupTable);
    const names = known && known.texts.length < MAX_NAMES ? known : new Interner();
    const before = names.texts.length;
    this.lookupNames.set(lookupTable, names);
    batch.eachRow(table, batch.all, RowFilter.Changed, (rows, row) => {
      const start = cellStart(rows.bytes, rowStart(rows, row), cell);
      if (!isNullCell(rows.bytes, start)) names.intern(rows.bytes, start, cellEnd(rows.bytes, start));
    });
    return names.texts.length - before;
  }
}
