import type { Segment } from '../core/batch.js';
import { serialOf } from '../core/schema.js';

/** The highest generated id of each table of a target. */
export type HighestIds = [table: string, highest: number][];

export function highestOf(one: HighestIds, other: HighestIds): HighestIds {
  const ids = new Map(one);
  for (const [table, highest] of other) ids.set(table, Math.max(highest, ids.get(table) ?? 0));
  return [...ids];
}

/**
 * The highest ids of a target once it has written the segments, skipping the records before byte `from`. Every row
 * takes an id, even a duplicate or rejected row, so the ids are known before anything is written.
 */
export function idsAfter(before: HighestIds, segments: Segment[], from: number): HighestIds {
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
