/**
 * Checks values against the columns that will hold them. Databases silently round or cut some values. For a value that
 * they refuse, finding the row here is far cheaper than finding it by retrying parts of the batch.
 */
import { Ascii, isDigit } from '../../../core/ascii.js';
import { asBuffer } from '../../../core/byte-writer.js';
import { cellEnd, decodeCell, isNullCell } from '../../../core/copy-text.js';
import { quoteValue } from '../../../core/errors.js';
import type { TableSchema } from '../../../core/schema.js';
import type { StoredColumn } from '../../../db/stored-table.js';
import { type RowSelection, rowStart, type WriteBatch } from '../../write-batch.js';
import { columnRule, indexRule, type ValueRule } from './column-rules.js';

export interface ColumnCheck {
  cell: number;
  column: StoredColumn;
  refusesNull: boolean;
  emptyIsNull: boolean;
  rule: ValueRule | undefined;
  onNull?(): void;
}

/** `indexBytes` is given for a table whose indexes are added after the load, when it is too late to reject a row. */
export function columnChecksFor(
  schema: TableSchema,
  cells: StoredColumn[],
  options: { indexBytes?: number; emptyIsNull?: boolean[] } = {},
): ColumnCheck[] {
  return cells.flatMap((column, cell) => {
    const ours = schema.columns[cell];
    const emptyIsNull = options.emptyIsNull?.[cell] === true;
    const refusesNull = !column.nullable && !column.generated && (emptyIsNull || !ours.required);
    const fitting = columnRule(ours, column);
    const rule = ours.lookup ? undefined : (indexRule(schema, ours, options.indexBytes) ?? fitting);
    return refusesNull || rule ? [{ cell, column, refusesNull, emptyIsNull, rule }] : [];
  });
}

/** Rejects the records that have a value which the table would not store unchanged. */
export function checkColumns(
  batch: WriteBatch,
  { table, range, filter }: RowSelection,
  columnChecks: ColumnCheck[],
): void {
  if (columnChecks.length === 0) return;
  const { name } = batch.schema[table];
  batch.eachRow(table, range, filter, (rows, row, record) => {
    const reason = findInvalidCell(name, columnChecks, rows.bytes, rowStart(rows, row))?.reason;
    if (reason) batch.refuse(record, { code: 'ETL_REFUSED', reason, hint: 'Change the column, or clean the value.' });
  });
}

/** The first value that its column would not hold, in the row that begins at `start`. */
export function findInvalidCell(
  table: string,
  columnChecks: ColumnCheck[],
  bytes: Uint8Array,
  start: number,
): { columnCheck: ColumnCheck; reason: string } | undefined {
  let at = 0;
  for (const columnCheck of columnChecks) {
    const { cell, column, refusesNull, emptyIsNull, rule } = columnCheck;
    for (; at < cell; at++) start = cellEnd(bytes, start) + 1;
    if (isNullCell(bytes, start) || (emptyIsNull && cellEnd(bytes, start) === start)) {
      columnCheck.onNull?.();
      if (refusesNull)
        return { columnCheck, reason: `${table}.${column.name} is NOT NULL, but the record has no value for it.` };
    } else if (rule && !isSafe(rule, bytes, start)) {
      const text = decodeCell(asBuffer(bytes).toString('utf8', start, cellEnd(bytes, start)))!;
      if (rule.fits(text)) continue;
      const limit = rule.limit?.(text) ?? column.sqlType;
      return { columnCheck, reason: `${quoteValue(text)} does not fit ${table}.${column.name}, which is ${limit}.` };
    }
  }
  return undefined;
}

/** The fast path: whether the cell is short enough to fit for certain, so that it need not be decoded. */
function isSafe({ safeBytes, safePlaces }: ValueRule, bytes: Uint8Array, start: number): boolean {
  const end = cellEnd(bytes, start);
  if (safePlaces === undefined) return safeBytes > 0 && end - start <= safeBytes;
  let at = start;
  while (isDigit(bytes[at])) at++;
  if (at === start || at - start > safeBytes) return false;
  if (bytes[at] === Ascii.Dot && end - at - 1 <= safePlaces) while (isDigit(bytes[++at]));
  return at === end;
}
