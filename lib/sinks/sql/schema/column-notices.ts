/** What a user should know about the stored columns that a load writes. */
import { holdsInstants, itemTypeOf } from '../../../db/stored-type.js';
import type { BoundTable } from './bound-table.js';

export function columnNotices({ schema, stored: { zone }, cells }: BoundTable): string[] {
  return cells.flatMap(({ name, type, generated, sequence }, cell) => {
    const column = `${schema.name}.${name}`;
    if (generated) return `${column} is computed by the database, so the input's values for it are not stored.`;
    if (sequence && !sequence.advance) {
      return `${column} takes its default from the sequence ${sequence.name}, which this load cannot advance. Move it past the loaded ids before you insert a row without one.`;
    }
    if (!zone || !holdsInstants(itemTypeOf(type) ?? type) || schema.columns[cell].zoned) return [];
    const remedy =
      schema.inferred === undefined ? 'give the column a zone in the pipeline' : `add ${zone.parameter} to the URL`;
    return `Times without an offset are read as UTC for ${column}, though the database's zone is ${zone.name}. To read them as local times, ${remedy}.`;
  });
}
