import type { EncodedRows } from '../../../core/batch.js';
import { asBuffer } from '../../../core/byte-writer.js';
import { cellStart } from '../../../core/copy-text.js';
import { cellIndex, serialOf } from '../../../core/schema.js';
import type { Connection } from '../../../db/connection.js';
import { type RecordRange, RowFilter, rowStart, type WriteBatch } from '../../write-batch.js';
import type { BoundTable } from '../schema/bound-table.js';
import { matching, ORDINAL } from './stage-tables.js';

/** The key cells of a row as one string, for comparing keys. */
export function keyOf(rows: EncodedRows, row: number, keyCells: number): string {
  const start = rowStart(rows, row);
  return asBuffer(rows.bytes).toString('latin1', start, cellStart(rows.bytes, start, keyCells));
}

/**
 * Changes `firstIds` so that every version of a key has the same id: the id in the table, or else the id of the key's
 * first record in the range. `stage` holds the rows that may be stored already, with their record numbers as ordinals.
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
  const storedIds = new Map(found.map((row) => [Number(row[ORDINAL]), Number(row.id)]));
  const idsByKey = new Map<string, number>();
  const index = batch.schema.findIndex(({ name }) => name === schema.name);
  batch.eachRow(index, range, RowFilter.Changed, (rows, row, record) => {
    const key = keyOf(rows, row, sql.key.length);
    firstIds[record] = storedIds.get(record) ?? idsByKey.get(key) ?? firstIds[record];
    idsByKey.set(key, firstIds[record]);
  });
}
