import { Ascii } from '../../core/ascii.js';
import type { TableRows } from '../../core/batch.js';
import { ByteWriter } from '../../core/byte-writer.js';
import { cellEnd, isNullCell } from '../../core/copy-text.js';
import { type Delivery, rowStart, type Selection } from '../delivery.js';
import type { BoundTable } from './bound-table.js';
import type { Load } from './dialect.js';
import type { LookupCache } from './lookups.js';

/** Gathers the rows that one statement is to write. Each call reuses the buffer of the one before. */
export class RowEncoder {
  private readonly out = new ByteWriter(1 << 16);

  constructor(private readonly lookups: Map<string, LookupCache>) {}

  /** With `ordinal`, each row gets one more cell: what that function gives for the row's record. */
  encode(delivery: Delivery, bound: BoundTable, selection: Selection, ordinal?: (record: number) => number): Load {
    const { out } = this;
    const { table, span, pick } = selection;
    const caches = bound.schema.columns.map(({ lookup }) => lookup && this.lookups.get(lookup.table));
    caches.length = caches.findLastIndex(Boolean) + 1;
    let count = 0;
    out.length = 0;

    if (caches.length > 0 || ordinal) {
      delivery.eachRow(table, span, pick, (rows, row, record) => {
        this.rewrite(rows, row, caches);
        count++;
        if (!ordinal) return;
        out.bytes[out.length - 1] = Ascii.Tab;
        out.digits(ordinal(record));
        out.byte(Ascii.LineFeed);
      });
    } else {
      // Neighbouring rows are copied in one piece.
      let run: Uint8Array = out.bytes;
      let [from, to] = [0, 0];
      delivery.eachRow(table, span, pick, (rows, row) => {
        const start = rowStart(rows, row);
        if (start !== to || rows.bytes !== run) {
          out.copy(run, from, to);
          run = rows.bytes;
          from = start;
        }
        to = rows.ends[row];
        count++;
      });
      out.copy(run, from, to);
    }
    return { table: bound.sql.table, columns: bound.sql.columns, rows: out.view(), count };
  }

  /** Copies a row, with ids in place of the names that were looked up. */
  private rewrite(rows: TableRows, row: number, caches: (LookupCache | undefined)[]): void {
    const { out } = this;
    const { bytes } = rows;
    let copied = rowStart(rows, row);
    for (let cell = 0, start = copied; cell < caches.length; cell++) {
      const end = cellEnd(bytes, start);
      const cache = caches[cell];
      if (cache !== undefined && !isNullCell(bytes, start)) {
        const id = cache.ids[cache.names.intern(bytes, start, end)]!;
        out.copy(bytes, copied, start);
        out.copy(id, 0, id.length);
        copied = end;
      }
      start = end + 1;
    }
    out.copy(bytes, copied, rows.ends[row]);
  }
}
