import { Ascii } from '../../../core/ascii.js';
import type { EncodedRows } from '../../../core/batch.js';
import { asBuffer, ByteWriter } from '../../../core/byte-writer.js';
import { cellEnd, decodeCell, encodeCell, isNullCell } from '../../../core/copy-text.js';
import { MEGABYTE } from '../../../core/limits.js';
import { parseList } from '../../../core/lists.js';
import type { BulkRows } from '../../../db/connection.js';
import type { RowIds } from '../../row-ids.js';
import { type RowSelection, rowStart, type WriteBatch } from '../../write-batch.js';
import type { BoundTable } from '../schema/bound-table.js';
import type { ListSyntax } from './list-columns.js';
import type { LookupCache } from './lookups.js';

/** What a cell needs before a target takes it: the look-up of a name, the first ids that it counts from, or a syntax. */
interface Fill {
  cache: LookupCache | undefined;
  firstIds: Float64Array | undefined;
  list: ListSyntax | undefined;
}

/** Gathers the rows that one statement is to write. Each call reuses the buffer of the one before. */
export class RowEncoder {
  /** Room for a usual batch, since growing copies it all, and untouched pages cost nothing. */
  readonly out = new ByteWriter(8 * MEGABYTE);
  /** The rows being read, and a view of them that reaches past their end. */
  private source: Uint8Array | undefined;
  private words: DataView = this.out.words;

  constructor(
    private readonly lookups: Map<string, LookupCache>,
    private readonly ids: RowIds,
  ) {}

  /** With `ordinal`, each row gets one more cell: what that function gives for the row's record. */
  encode(
    batch: WriteBatch,
    bound: BoundTable,
    selection: RowSelection,
    ordinal?: (record: number) => number,
  ): BulkRows {
    const { out } = this;
    const { table, range, filter } = selection;
    const firstIds = this.ids.of(batch);
    const fills = bound.schema.columns.map(({ lookup, serial }, cell): Fill => ({
      cache: lookup && this.lookups.get(lookup.table),
      firstIds: serial === undefined ? undefined : firstIds.get(serial),
      list: bound.lists[cell],
    }));
    fills.length = fills.findLastIndex((fill) => fill.cache ?? fill.firstIds ?? fill.list) + 1;
    let count = 0;
    out.length = 0;

    batch.eachRun(table, range, filter, (rows, first, end, base) => {
      count += end - first;
      if (ordinal) {
        for (let row = first; row < end; row++) {
          this.rewrite(rows, row, row + 1, base, fills);
          out.bytes[out.length - 1] = Ascii.Tab;
          out.digits(ordinal(base + rows.records[row]));
          out.byte(Ascii.LineFeed);
        }
      } else if (fills.length > 0) this.rewrite(rows, first, end, base, fills);
      else out.copy(rows.bytes, rowStart(rows, first), rows.ends[end - 1]);
    });
    const binary = bound.schema.columns.map(({ native }) => native === 'binary');
    return { table: bound.sql.table, columns: bound.sql.columns, rows: out.view(), count, binary, stored: bound.cells };
  }

  /** Copies neighbouring rows, with ids in place of the cells that stand for them. */
  private rewrite(rows: EncodedRows, first: number, until: number, base: number, fills: Fill[]): void {
    const { out } = this;
    const { bytes, ends, records } = rows;
    if (this.source !== bytes) this.words = new DataView((this.source = bytes).buffer, bytes.byteOffset);
    const { words } = this;
    let copied = rowStart(rows, first);
    for (let row = first, start = copied; row < until; start = ends[row++]) {
      for (let cell = 0; cell < fills.length; cell++) {
        const end = cellEnd(bytes, start);
        const { cache, firstIds, list } = fills[cell];
        if ((cache ?? firstIds ?? list) !== undefined && !isNullCell(bytes, start)) {
          out.copyWords(words, copied, start);
          copied = end;
          if (list !== undefined) this.writeList(bytes, start, end, list);
          else if (cache !== undefined) {
            const id = cache.ids[cache.names.intern(bytes, start, end)]!;
            out.copy(id, 0, id.length);
          } else {
            let number = 0;
            for (let at = start; at < end; at++) number = number * 10 + bytes[at] - Ascii.Zero;
            out.digits(firstIds![base + records[row]] + number);
          }
        }
        start = end + 1;
      }
    }
    out.copyWords(words, copied, ends[until - 1]);
  }

  private writeList(bytes: Uint8Array, start: number, end: number, { brackets, write }: ListSyntax): void {
    const { out } = this;
    let at = start;
    while (at < end && bytes[at] !== Ascii.Backslash) at++;
    if (at < end || brackets === undefined) {
      return out.text(encodeCell(write(parseList(decodeCell(asBuffer(bytes).toString('utf8', start, end))!))));
    }
    out.byte(brackets.charCodeAt(0));
    out.copyWords(this.words, start + 1, end - 1);
    out.byte(brackets.charCodeAt(1));
  }
}
