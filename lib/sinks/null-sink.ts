import { addRows } from '../core/batch.js';
import { cellEnd, cellStart, isNullCell } from '../core/copy-text.js';
import { Interner } from '../core/interner.js';
import type { Receipt, Sink } from './sink.js';
import { type Delivery, Picked, rowStart } from './write-batch.js';

/** Past this many names, a look-up table's count starts to include names seen before, so that memory stays flat. */
const MOST_NAMES = 200_000;

/** Accounts for every record and stores nothing. */
export class NullSink implements Sink {
  readonly label = 'null';
  private readonly lookedUp = new Map<string, Interner>();

  async open(): Promise<void> {}
  async prepare(): Promise<void> {}
  async finish(): Promise<void> {}
  async close(): Promise<void> {}

  async write(delivery: Delivery): Promise<Receipt> {
    await delivery.awaitTurn();
    const receipt = delivery.receipt();
    delivery.schema.forEach(({ columns }, table) => {
      columns.forEach(({ lookup }, cell) => {
        if (!lookup) return;
        const added = this.countNewNames(delivery, table, cell, lookup.table);
        receipt.tables = addRows(receipt.tables, { [lookup.table]: added });
      });
    });
    return receipt;
  }

  private countNewNames(delivery: Delivery, table: number, cell: number, lookupTable: string): number {
    const known = this.lookedUp.get(lookupTable);
    const names = known && known.texts.length < MOST_NAMES ? known : new Interner();
    const before = names.texts.length;
    this.lookedUp.set(lookupTable, names);
    delivery.eachRow(table, delivery.all, Picked.Changed, (rows, row) => {
      const start = cellStart(rows.bytes, rowStart(rows, row), cell);
      if (!isNullCell(rows.bytes, start)) names.intern(rows.bytes, start, cellEnd(rows.bytes, start));
    });
    return names.texts.length - before;
  }
}
