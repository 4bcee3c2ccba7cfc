/** Finds the fields that every row has, so that a table that is too wide for its database keeps those. */
import type { SampleRecords } from '../sample.js';
import { eachField, type FieldShape } from '../shape.js';
import { countFields } from '../shapes/limits.js';

/** A row of any database holds this many columns. */
const MAX_SAFE_COLUMNS = 150;
const MAX_RECORDS = 1000;

/** Only a shape without columns is marked, since a column stays in its table. */
export function markAlwaysPresent(shape: FieldShape, sample: SampleRecords): void {
  if (shape.settled || countFields(shape, ({ children }) => children.length === 0) <= MAX_SAFE_COLUMNS) return;
  const counts = new Map<FieldShape, number>();
  for (const root of sample.roots()) {
    eachField(shape, sample.tree, root, (field) => counts.set(field, (counts.get(field) ?? 0) + 1));
    if (counts.get(shape) === MAX_RECORDS) break;
  }
  const mark = (field: FieldShape, row: FieldShape): void => {
    if (counts.get(field) === counts.get(row)) field.always = true;
    for (const child of field.children) mark(child, child.repeats ? child : row);
  };
  const markWideRows = (field: FieldShape): void => {
    if ((field === shape || field.repeats) && columnsIn(field) > MAX_SAFE_COLUMNS) mark(field, field);
    else field.children.forEach(markWideRows);
  };
  markWideRows(shape);
}

function columnsIn({ children }: FieldShape): number {
  return children.reduce((sum, child) => sum + (child.repeats ? 0 : columnsIn(child)), Number(children.length === 0));
}
