/** A member that starts to repeat gets a child table like any other field, but its earlier values are the entity's. */
import type { Backfill } from '../../core/schema.js';
import type { InferredSchema } from '../inferred-spec.js';
import { type ColumnLayout, fieldAt, type FieldPath, samePath, type TableLayout } from '../table-layout.js';
import { ENTITY_COMPANION } from './entity.js';
import { entityTablesOf } from './entity-tables.js';

/** `earlier` is a copy of the schema's tables from before the layout was extended. */
export function planMemberBackfills(schema: InferredSchema, earlier: TableLayout[]): void {
  const added = schema.tables.filter(({ name, continues }) => !continues && !earlier.some((old) => old.name === name));
  for (const table of added) {
    const usePath = table.path.slice(0, -1);
    const holders = earlier.filter((old) => linkIn(old, usePath));
    // A use that has started to repeat has its link in two tables, and only the deeper has every occurrence.
    const depth = Math.max(...holders.map(({ path }) => path.length));
    const deepest = holders.filter(({ path }) => path.length === depth);
    const sources = deepest.flatMap((holder) => sourcesFor(table, holder, schema));
    if (sources.length === 0) continue;
    const from = earlier.find(({ path, continues }) => !continues && samePath(path, deepest[0].path))!;
    table.backfill ??= { from: from.name, fromIsRoot: depth === 0, sources: [], relinks: [] };
    table.backfill.sources.push(...sources);
  }
}

/** The entity's columns for the field of `table`, as they are reached from the link in `holder`. */
function sourcesFor(table: TableLayout, holder: TableLayout, schema: InferredSchema): Backfill['sources'] {
  const usePath = table.path.slice(0, -1);
  const { name: entityName } = fieldAt(schema.shape, usePath).entity!;
  const { name: member } = fieldAt(schema.shape, table.path);
  const { shape, tables } = entityTablesOf(schema).find(({ entity }) => entity.name === entityName)!.schema;
  return tables[0].columns
    .filter(({ path }) => path.length > 0 && fieldAt(shape, path).name === member)
    .map(({ name, companion }) => ({
      table: holder.name,
      column: linkIn(holder, usePath)!.name,
      linked: { table: tables[0].name, column: name },
      into: table.columns.find((column) => samePath(column.path, table.path) && column.companion === companion)?.name,
    }));
}

function linkIn({ columns }: TableLayout, usePath: FieldPath): ColumnLayout | undefined {
  return columns.find(({ path, companion }) => companion === ENTITY_COMPANION && samePath(path, usePath));
}
