/**
 * Checks values against the columns that will hold them. Databases round and cut some values without a word, and
 * for those that they refuse, finding the row here is far cheaper than finding it by trial.
 */
import { Ascii, isDigit } from '../../../core/ascii.js';
import { asBuffer } from '../../../core/byte-writer.js';
import { cellEnd, decodeCell, isNullCell } from '../../../core/copy-text.js';
import { quoteValue } from '../../../core/errors.js';
import type { TableSchema } from '../../../core/schema.js';
import type { StoredColumn } from '../../../db/stored-table.js';
import { type Delivery, rowStart, type Selection } from '../../write-batch.js';
import { columnRule, indexRule, type Rule } from './column-rules.js';

export interface Guard {
  cell: number;
  column: StoredColumn;
  refusesNull: boolean;
  rule: Rule | undefined;
}

/** `indexBytes` is given for a table whose indexes are added after its rows, when it is too late to refuse one. */
export function guardsFor(schema: TableSchema, cells: StoredColumn[], indexBytes?: number): Guard[] {
  return cells.flatMap((column, cell) => {
    const ours = schema.columns[cell];
    const refusesNull = !column.nullable && !ours.required;
    const fitting = columnRule(ours, column);
    const rule = ours.lookup ? undefined : (indexRule(schema, ours, indexBytes) ?? fitting);
    return refusesNull || rule ? [{ cell, column, refusesNull, rule }] : [];
  });
}

/** Refuses the records that have a value which the table would not hold as it is. */
export function screen(delivery: Delivery, { table, span, pick }: Selection, guards: Guard[]): void {
  if (guards.length === 0) return;
  const { name } = delivery.schema[table];
  delivery.eachRow(table, span, pick, (rows, row, record) => {
    const reason = findMisfit(name, guards, rows.bytes, rowStart(rows, row))?.reason;
    if (reason)
      delivery.refuse(record, { code: 'ETL_REFUSED', reason, hint: 'Change the column, or clean the value.' });
  });
}

/** The first value that its column would not hold, in the row that begins at `start`. */
export function findMisfit(
  table: string,
  guards: Guard[],
  bytes: Uint8Array,
  start: number,
): { guard: Guard; reason: string } | undefined {
  let at = 0;
  for (const guard of guards) {
    const { cell, column, refusesNull, rule } = guard;
    for (; at < cell; at++) start = cellEnd(bytes, start) + 1;
    if (isNullCell(bytes, start)) {
      if (refusesNull)
        return { guard, reason: `${table}.${column.name} is NOT NULL, but the record has no value for it.` };
    } else if (rule && !isSafe(rule, bytes, start)) {
      const text = decodeCell(asBuffer(bytes).toString('utf8', start, cellEnd(bytes, start)))!;
      if (rule.fits(text)) continue;
      const limit = rule.limit?.(text) ?? column.sqlType;
      return { guard, reason: `${quoteValue(text)} does not fit ${table}.${column.name}, which is ${limit}.` };
    }
  }
  return undefined;
}

function isSafe({ safeBytes, safePlaces }: Rule, bytes: Uint8Array, start: number): boolean {
  const end = cellEnd(bytes, start);
  if (safePlaces === undefined) return safeBytes > 0 && end - start <= safeBytes;
  let at = start;
  while (isDigit(bytes[at])) at++;
  if (at === start || at - start > safeBytes) return false;
  if (bytes[at] === Ascii.Dot && end - at - 1 <= safePlaces) while (isDigit(bytes[++at]));
  return at === end;
}
