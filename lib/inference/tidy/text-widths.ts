/** Bounds the length of text columns, for a database that cannot index text of any length. */
import { UTC_OFFSET } from '../../core/spelling.js';
import { type ColumnLayout, fieldAt, KEY_COMPANION, type TableLayout } from '../table-layout.js';
import type { FieldShape } from '../shape.js';
import { isTextWidth, widthFor } from '../values/text-width.js';
import { OFFSET_COMPANION } from '../values/value-columns.js';

/** A row of MySQL may declare 65,535 bytes, at 4 a character. The rest is left for its key and its other columns. */
const MAX_CHARACTERS_IN_ROW = 12_000;

/** A column that no longer fits its width, or the row, becomes unbounded for good. */
export function assignWidths(table: TableLayout, shape: FieldShape): void {
  let room = MAX_CHARACTERS_IN_ROW - table.columns.reduce((sum, { width = 0 }) => sum + width, 0);
  const needs = table.columns.map((column) => ({ column, needed: neededWidth(column, fieldAt(shape, column.path)) }));
  for (const { column, needed } of needs.toSorted((a, b) => (a.needed ?? 0) - (b.needed ?? 0))) {
    if (needed === undefined || column.width === 0) continue;
    room += column.width ?? 0;
    column.width = needed <= room ? needed : 0;
    room -= column.width;
  }
}

/** The width of a column that holds all these fields. Undefined if the length of any is not known. */
export function commonWidth(fields: FieldShape[]): number | undefined {
  const areMeasured = fields.every(({ width, branch, opaque }) => width !== undefined && !branch && !opaque);
  return areMeasured && fields.length > 0 ? Math.max(...fields.map(({ width }) => width!)) : undefined;
}

/** 0 for text of any length, and undefined for a column that is not inferred as text. */
function neededWidth({ companion }: ColumnLayout, field: FieldShape): number | undefined {
  const { value, declared, opaque, mixed, width, keyWidth } = field;
  if (companion === OFFSET_COMPANION) return widthFor(UTC_OFFSET.length);
  if (companion === KEY_COMPANION) return isTextWidth(keyWidth) ? keyWidth : 0;
  const { type, length } = declared ?? { type: value.type, length: undefined };
  if (companion !== undefined || opaque || type !== 'text' || length !== undefined) return undefined;
  return !mixed && isTextWidth(width) ? width : 0;
}
