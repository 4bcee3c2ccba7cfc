/** An empty level is a repeating field that has only tables in it, so that its own table would hold nothing but ids. */
import { needsColumn } from '../layout.js';
import type { FieldShape } from '../shape.js';

export function isEmptyLevel(field: FieldShape, parent: FieldShape): boolean {
  const isAskedFor = field.table !== undefined || field.givenName !== undefined;
  // Among pairs, the elements of one name need not belong to one key, so a position would not identify the level.
  return field.repeats === true && !isAskedFor && parent.keyTag === undefined && !hasColumns(field);
}

function hasColumns(field: FieldShape): boolean {
  if (field.entry || field.entity || needsColumn(field)) return true;
  return field.children.some((child) => !child.repeats && child.table === undefined && hasColumns(child));
}
