import type { EncodedRows } from '../../../core/batch.js';
import { asBuffer } from '../../../core/byte-writer.js';
import { cellStart } from '../../../core/copy-text.js';
import { cellIndex, serialOf } from '../../../core/schema.js';
import type { Connection } from '../../../db/connection.js';
import { type RecordRange, RowFilter, rowStart, type WriteBatch } from '../../write-batch.js';
import type { BoundTable } from '../schema/bound-table.js';
import { matching, ORDINAL } from './staging.js';

/** The key of a row, as a string that is equal where the keys are. */
export function keyOf(rows: EncodedRows, row: number, keyCells: number): string {
  const start = rowStart(rows, row);
  return asBuffer(rows.bytes).toString('latin1', start, cellStart(rows.bytes, start, keyCells));
}

/**
 * Makes every version of a key have the id that the first one got, in this span or in the table.
 * The stage holds the rows that may be stored already, with their records as ordinals.
 */
export async function reuseStoredIds(
  connection: Connection,
  batch: WriteBatch,
  table: BoundTable,
  range: RecordRange,
  stage: string,
  firstIds: Float64Array,
): Promise<void> {
  const { schema, sql } = table;
  const id = sql.columns[cellIndex(schema, serialOf(schema)!.name)];
  const found = await connection.query(
    `SELECT s.${ORDINAL}, t.${id} AS id FROM ${stage} s JOIN ${sql.table} t ON ${matching(sql.key)}`,
  );
  const stored = new Map(found.map((row) => [Number(row[ORDINAL]), Number(row.id)]));
  const seen = new Map<string, number>();
  const index = batch.schema.findIndex(({ name }) => name === schema.name);
  batch.eachRow(index, range, RowFilter.Changed, (rows, row, record) => {
    const key = keyOf(rows, row, sql.key.length);
    firstIds[record] = stored.get(record) ?? seen.get(key) ?? firstIds[record];
    seen.set(key, firstIds[record]);
  });
}
