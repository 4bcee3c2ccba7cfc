/** A member that starts to repeat gets a child table like any other field, but its earlier values are the entity's. */
import type { InferredSchema } from '../inferred-spec.js';
import { fieldAt, samePath, type TableLayout } from '../layout.js';
import { ENTITY_COMPANION } from './entity.js';
import { entityTablesOf } from './entity-tables.js';

/** `earlier` is a copy of the schema's tables from before the layout was extended. */
export function planMemberBackfills(schema: InferredSchema, earlier: TableLayout[]): void {
  for (const table of schema.tables.filter(({ name }) => !earlier.some((old) => old.name === name))) {
    const usePath = table.path.slice(0, -1);
    const isLink = ({ path, companion }: TableLayout['columns'][number]): boolean =>
      companion === ENTITY_COMPANION && samePath(path, usePath);
    const holder = earlier.findLast(({ columns }) => columns.some(isLink));
    if (!holder || table.continues) continue;

    const { entity } = fieldAt(schema.shape, usePath);
    const { shape, tables } = entityTablesOf(schema).find((each) => each.entity.name === entity!.name)!.schema;
    const { name: member } = fieldAt(schema.shape, table.path);
    const sources = tables[0].columns
      .filter(({ path }) => path.length > 0 && fieldAt(shape, path).name === member)
      .map(({ name, companion }) => ({
        table: holder.name,
        column: holder.columns.find(isLink)!.name,
        linked: { table: tables[0].name, column: name },
        into: table.columns.find((column) => samePath(column.path, table.path) && column.companion === companion)?.name,
      }));
    if (sources.length === 0) continue;
    const from = earlier.find(({ path, continues }) => !continues && samePath(path, holder.path))!;
    table.backfill ??= { from: from.name, fromIsRoot: from.path.length === 0, sources: [], relinks: [] };
    // A member that had outgrown the entity's table has a column of its own, which is the better source.
    const isCopied = (into?: string): boolean => table.backfill!.sources.some((source) => source.into === into);
    table.backfill.sources.push(...sources.filter(({ into }) => !isCopied(into)));
  }
}
