/** An element that starts to repeat gets a table, and its stored values must be copied there. */
import type { Backfill } from '../core/schema.js';
import { type ColumnSource, samePath, sameSource, startsWith, type TableLayout } from './table-layout.js';
import { Namer } from './naming.js';

/**
 * The element of the new `table` may have been single so far, with its values in the nearest enclosing table. If so,
 * this records how to copy those values, and gives the tables nested in the element a column `linkName`. `earlier` is
 * a copy of `tables` from before they were extended.
 */
export function planBackfill(
  table: TableLayout,
  linkName: string,
  tables: TableLayout[],
  earlier: TableLayout[],
): void {
  const { path } = table;
  const from = earlier
    .filter((old) => !old.continues && startsWith(path, old.path))
    .sort((a, b) => b.path.length - a.path.length)[0];
  const sources = earlier
    .filter((old) => samePath(old.path, from.path))
    .flatMap((old) =>
      old.columns
        .filter((column) => startsWith(column.path, path))
        .map(({ name }) => ({ table: old.name, column: name })),
    );
  const nested = earlier.filter((old) => !old.continues && startsWith(old.path, path));
  const outermost = nested.filter((old) => !nested.some((other) => other !== old && startsWith(old.path, other.path)));
  const relinks = outermost.map((old) => {
    const { links } = tables.find(({ name }) => name === old.name)!;
    const column = new Namer(links.map((link) => link.column)).claim(linkName);
    links.push({ column, table: table.name });
    return { table: old.name, column, from: links.find((link) => link.table === from.name)!.column };
  });
  sources.push(...relinks.map((relink) => ({ table: relink.table, column: relink.from })));
  if (sources.length > 0) table.backfill = { from: from.name, fromIsRoot: from.path.length === 0, sources, relinks };
}

/** If `table` is new, the existing columns that have held the same thing so far: one, or one for each variant. */
export function backfillSourcesOf(table: TableLayout, held: ColumnSource, earlier: TableLayout[]): Backfill['sources'] {
  if (earlier.some(({ name }) => name === table.name)) return [];
  return (table.backfill?.sources ?? []).filter((source) => {
    const oldTable = earlier.find(({ name }) => name === source.table);
    const oldColumn = oldTable?.columns.find(({ name }) => name === source.column);
    return oldColumn && sameSource(oldColumn, held);
  });
}
