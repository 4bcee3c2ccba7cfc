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

/**
 * How a column's cells are rewritten: a name to its look-up id, a row number to an id, a list to the
 * target's syntax, an empty string to NULL, or NULL to a default.
 */
interface CellRewrite {
  cache: LookupCache | undefined;
  firstIds: Float64Array | undefined;
  list: ListSyntax | undefined;
  emptyIsNull: boolean;
  /** The encoded cell that takes the place of NULL. */
  ifNull: string | undefined;
}

/** Encodes the rows for one statement. A result is valid only until the next call, which reuses the buffer. */
export class RowEncoder {
  /** Large enough for a usual batch: growing would copy the buffer, and untouched memory pages cost nothing. */
  readonly out = new ByteWriter(8 * MEGABYTE);
  /** The bytes being read, and a view of them that extends past their end, so that they can be copied in words. */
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
    const { firstIds } = this.ids.of(batch);
    const rewrites = bound.schema.columns.map(({ lookup, serial }, cell): CellRewrite => ({
      cache: lookup && this.lookups.get(lookup.table),
      firstIds: serial === undefined ? undefined : firstIds.get(serial),
      list: bound.lists[cell],
      emptyIsNull: bound.emptyIsNull[cell],
      ifNull: bound.defaults[cell] === undefined ? undefined : encodeCell(bound.defaults[cell]),
    }));
    // Cells after the last rewritten column are copied without being scanned.
    rewrites.length =
      rewrites.findLastIndex(
        (each) => each.cache ?? each.firstIds ?? each.list ?? (each.emptyIsNull || each.ifNull !== undefined),
      ) + 1;
    let count = 0;
    out.length = 0;

    batch.eachRun(table, range, filter, (rows, first, end, base) => {
      count += end - first;
      if (ordinal) {
        for (let row = first; row < end; row++) {
          this.rewriteRows(rows, row, row + 1, base, rewrites);
          out.bytes[out.length - 1] = Ascii.Tab;
          out.digits(ordinal(base + rows.records[row]));
          out.byte(Ascii.LineFeed);
        }
      } else if (rewrites.length > 0) this.rewriteRows(rows, first, end, base, rewrites);
      else out.copy(rows.bytes, rowStart(rows, first), rows.ends[end - 1]);
    });
    const binary = bound.schema.columns.map(({ native }) => native === 'binary');
    return { table: bound.sql.table, columns: bound.sql.columns, rows: out.view(), count, binary, stored: bound.cells };
  }

  /** Copies adjacent rows, and rewrites their look-up, id and list cells. This is a hot loop. */
  private rewriteRows(rows: EncodedRows, first: number, until: number, base: number, rewrites: CellRewrite[]): void {
    const { out } = this;
    const { bytes, ends, records } = rows;
    if (this.source !== bytes) {
      this.source = bytes;
      this.words = new DataView(bytes.buffer, bytes.byteOffset);
    }
    const { words } = this;
    let copied = rowStart(rows, first);
    for (let row = first, start = copied; row < until; start = ends[row++]) {
      for (let cell = 0; cell < rewrites.length; cell++) {
        const end = cellEnd(bytes, start);
        const { cache, firstIds, list, emptyIsNull, ifNull } = rewrites[cell];
        if ((emptyIsNull && start === end) || (ifNull !== undefined && isNullCell(bytes, start))) {
          out.copyWords(words, copied, start);
          copied = end;
          out.text(ifNull ?? encodeCell(null));
        } else if ((cache ?? firstIds ?? list) !== undefined && !isNullCell(bytes, start)) {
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

  /** A list without escapes needs only the target's brackets. Any other list is parsed and written again. */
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
