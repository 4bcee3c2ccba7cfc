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

/** The sequence can never run into an id above its `maximum`. */
function highestOf(batch: WriteBatch, table: number, cell: number, maximum: bigint): bigint | undefined {
  let highest: bigint | undefined;
  batch.eachRow(table, batch.all, RowFilter.Changed, (rows, row) => {
    const start = cellStart(rows.bytes, rowStart(rows, row), cell);
    const text = asBuffer(rows.bytes).toString('latin1', start, cellEnd(rows.bytes, start));
    const id = /^\s*[+-]?\d+\s*$/.test(text) ? BigInt(text) : undefined;
    if (id !== undefined && id <= maximum && (highest === undefined || id > highest)) highest = id;
  });
  return highest;
}
