import { Ascii, isDigit } from '../../../core/ascii.js';
import { asBuffer } from '../../../core/byte-writer.js';
import { cellEnd, cellStart } from '../../../core/copy-text.js';
import type { Connection } from '../../../db/connection.js';
import { RowFilter, rowStart, type WriteBatch } from '../../write-batch.js';
import type { TargetState } from './target-state.js';

/**
 * Moves each sequence past the ids that the batch gives its column, so that the application's next row gets a free id.
 * Call it before the commit: a sequence is not rolled back, so no crash can leave it behind the committed rows.
 */
export async function advanceSequences(connection: Connection, state: TargetState, batch: WriteBatch): Promise<void> {
  for (const [table, { schema, cells }] of state.tables.entries()) {
    for (const [cell, { sequence }] of cells.entries()) {
      const { serial, lookup } = schema.columns[cell];
      if (!sequence?.advance || lookup) continue;
      const { maximum, past } = sequence.advance;
      const highest =
        serial === undefined ? highestOf(batch, table, cell, maximum) : BigInt(state.ids.highestOf(serial));
      if (highest !== undefined && highest <= maximum) await connection.query(past(highest));
    }
  }
}

/** The sequence can never run into an id above its `maximum`. Only unusual ids are decoded. */
function highestOf(batch: WriteBatch, table: number, cell: number, maximum: bigint): bigint | undefined {
  const limit = Math.min(Number(maximum), Number.MAX_SAFE_INTEGER);
  let highestPlain = -1;
  const others: bigint[] = [];
  batch.eachRow(table, batch.all, RowFilter.Changed, (rows, row) => {
    const { bytes } = rows;
    const start = cellStart(bytes, rowStart(rows, row), cell);
    const end = cellEnd(bytes, start);
    let at = start;
    let id = 0;
    while (isDigit(bytes[at])) id = id * 10 + bytes[at++] - Ascii.Zero;
    if (at === end && at > start && id <= limit) highestPlain = Math.max(highestPlain, id);
    else {
      const text = asBuffer(bytes).toString('latin1', start, end);
      if (/^\s*[+-]?\d+\s*$/.test(text) && BigInt(text) <= maximum) others.push(BigInt(text));
    }
  });
  if (highestPlain >= 0) others.push(BigInt(highestPlain));
  return others.length > 0 ? others.reduce((a, b) => (a > b ? a : b)) : undefined;
}
