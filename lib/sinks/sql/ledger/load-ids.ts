/** The generated ids that each load has taken, by which `undo` finds its rows. They are kept in `_etl_loads.options`. */
import { serialOf, type TableSchema } from '../../../core/schema.js';
import type { BatchIds } from '../../id-assignment.js';

/** A run of ids, with the time of its last commit. A stored format: do not reorder it. */
export type TakenIds = [table: string, first: number, last: number, time: number];

/** A file that is followed, and that takes turns with other loads, would otherwise list ever more. */
const MAX_RUNS = 1000;

/** The tables whose rows have no parent row. The rows of the other tables are found by their `_root_id`. */
export function isRootTable(table: TableSchema): boolean {
  return serialOf(table) !== undefined && !table.columns.some(({ name }) => name === '_root_id');
}

/** Undefined unless the batch only adds rows to inferred tables. */
export function idsOfBatch(schema: TableSchema[], ids: BatchIds, isAppend: boolean): TakenIds[] | undefined {
  const adds = (table: TableSchema): boolean =>
    table.inferred === true && (!table.main || (isRootTable(table) && (isAppend || table.key.length === 0)));
  if (!schema.every(adds)) return undefined;
  const [before, after] = [ids.highestBefore, ids.after.highest].map((highest) => new Map(highest));
  return schema
    .filter(isRootTable)
    .map(({ name }): TakenIds => [name, (before.get(name) ?? 0) + 1, after.get(name) ?? 0, Date.now()])
    .filter(([, first, last]) => first <= last);
}

/** Undefined if some batch of the load has not recorded its ids. */
export function takenIdsIn(options: string | null | undefined): TakenIds[] | undefined {
  return (JSON.parse(options ?? '{}') as { ids?: TakenIds[] }).ids;
}

export function withTakenIds(
  options: string | null | undefined,
  earlier?: TakenIds[],
  added?: TakenIds[],
): string | undefined {
  if (!options && !added) return undefined;
  const runs = [...(earlier ?? [])];
  for (const [table, first, last, time] of added ?? []) {
    const previous = runs.findLastIndex((run) => run[0] === table);
    if (previous >= 0 && runs[previous][2] === first - 1) runs[previous] = [table, runs[previous][1], last, time];
    else runs.push([table, first, last, time]);
  }
  const isComplete = earlier && added && runs.length <= MAX_RUNS;
  return JSON.stringify({ ...(JSON.parse(options ?? '{}') as object), ids: isComplete ? runs : undefined });
}

/**
 * The ids of `own` that no other load has taken since. A load counts on from the highest id in its table, so it takes
 * again the last ids of an earlier load whose rows were rejected or deleted.
 */
export function withoutRetaken(own: TakenIds[], others: TakenIds[]): TakenIds[] {
  return others.reduce(
    (runs, [otherTable, from, to, otherTime]) =>
      runs.flatMap((run): TakenIds[] => {
        const [table, first, last, time] = run;
        if (table !== otherTable || otherTime < time || to < first || from > last) return [run];
        const rest: TakenIds[] = [
          [table, first, from - 1, time],
          [table, to + 1, last, time],
        ];
        return rest.filter(([, start, end]) => start <= end);
      }),
    own,
  );
}
