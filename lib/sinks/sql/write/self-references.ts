/** For tables with a foreign key to themselves, whose rows may refer to later rows of the same batch. */
import { type Cell, decodeRows, encodeRows } from '../../../core/copy-text.js';
import type { BulkRows } from '../../../db/connection.js';
import type { BoundTable } from '../schema/bound-table.js';

/** The cells `from` of a row refer to the cells `to` of another. */
export interface SelfReference {
  from: number[];
  to: number[];
}

export function selfReferencesOf({ schema, stored, cells }: BoundTable): SelfReference[] {
  const cellsOf = (names: string[]): number[] => names.map((name) => cells.findIndex((cell) => cell.name === name));
  return stored.foreignKeys
    .filter(({ parent }) => parent === schema.name)
    .map(({ columns, parentColumns }) => ({ from: cellsOf(columns), to: cellsOf(parentColumns) }))
    .filter(({ from, to }) => ![...from, ...to].includes(-1));
}

/**
 * Moves each row behind the rows that it refers to. The versions of a key stay together, and in their order. Rows that
 * refer to each other in a circle are left to the database.
 */
export function parentsFirst(load: BulkRows, { sql }: BoundTable, links: SelfReference[], numbered: boolean): BulkRows {
  const valueOf = (row: Cell[], cells: number[]): string => JSON.stringify(cells.map((cell) => row[cell]));
  const key = [...sql.key.keys()];
  const versions = new Map<string | number, Cell[][]>();
  decodeRows(load.rows).forEach((row, place) => {
    const id = key.length > 0 ? valueOf(row, key) : place;
    if (!versions.get(id)?.push(row)) versions.set(id, [row]);
  });
  const groups = [...versions.values()];
  const holders = links.map(
    ({ to }) => new Map(groups.flatMap((group) => group.map((row) => [valueOf(row, to), group] as const))),
  );
  const parentsOf = (group: Cell[][]): Cell[][][] =>
    group.flatMap((row) => links.map(({ from }, link) => holders[link].get(valueOf(row, from)) ?? group));

  const ordered: Cell[][] = [];
  const seen = new Set<Cell[][]>();
  for (const first of groups) {
    if (seen.has(first)) continue;
    seen.add(first);
    // A chain of rows may be too long for recursion.
    for (const path = [first]; path.length > 0;) {
      const parent = parentsOf(path.at(-1)!).find((group) => !seen.has(group));
      if (parent) seen.add(parent);
      if (parent) path.push(parent);
      else for (const row of path.pop()!) ordered.push(numbered ? [...row, String(ordered.length)] : row);
    }
  }
  return { ...load, rows: encodeRows(ordered) };
}
