import type { Segment } from '../core/batch.js';
import { serialOf } from '../core/schema.js';

/** The highest generated id of each table of a target. */
export type Ids = [table: string, highest: number][];

export function highestOf(one: Ids, other: Ids): Ids {
  const ids = new Map(one);
  for (const [table, highest] of other) ids.set(table, Math.max(highest, ids.get(table) ?? 0));
  return [...ids];
}

/**
 * The highest ids of a target once it has written the segments, of which it lacks the records from byte `from` on.
 * Every row takes an id, whatever becomes of it, so they are known before anything is written.
 */
export function idsAfter(before: Ids, segments: Segment[], from: number): Ids {
  const ids = new Map(before);
  for (const { schema, tables, spans, offset } of segments) {
    schema.forEach((table, index) => {
      if (!serialOf(table)) return;
      const { records } = tables[index];
      const first = records.findIndex((record) => offset + spans[2 * record] >= from);
      if (first >= 0) ids.set(table.name, (ids.get(table.name) ?? 0) + records.length - first);
    });
  }
  return [...ids];
}
