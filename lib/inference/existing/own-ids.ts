/** Whether the `_id` of a user's table takes generated ids, or a field of the input like any other column. */
import type { ExistingTable } from '../../sinks/sink.js';
import type { InferredSchema } from '../inferred-spec.js';
import { describeTable, type TargetSchemas } from '../stored-schemas.js';

export const ID_COLUMN = '_id';

export function hasIdColumn({ columns }: ExistingTable): boolean {
  return columns.some(({ name }) => name === ID_COLUMN);
}

export function hasIdField({ shape }: InferredSchema, aliases = new Map<string, string>()): boolean {
  return shape.children.some(({ name, givenName }) =>
    [ID_COLUMN, `@${ID_COLUMN}`].includes((givenName ?? aliases.get(name) ?? name).toLowerCase()),
  );
}

/** `schema` has been saved, or has child tables, only if earlier rows got generated ids. */
export function takesGeneratedIds(table: ExistingTable, schema: InferredSchema, aliases: Map<string, string>): boolean {
  const column = table.columns.find(({ name }) => name === ID_COLUMN);
  if (!column || table.hasGeneratedIds) return column !== undefined;
  const isNumber = column.type === 'bigint' || column.type === 'decimal';
  return hasIdField(schema, aliases) ? isNumber && schema.tables.length > 1 : isNumber || schema.revision > 0;
}

/** Whether the schema is from a load that put generated ids in place of the input's, and no child table needs them. */
export async function overwroteOwnIds(
  table: ExistingTable,
  saved: InferredSchema,
  stores: TargetSchemas[],
): Promise<boolean> {
  if (table.hasGeneratedIds || !hasIdField(saved)) return false;
  if (!takesGeneratedIds(table, saved, new Map())) return true;
  for (const { name } of saved.tables.slice(1)) if (await describeTable(stores, name)) return false;
  return true;
}

export function idsAreGenerated({ tables: [root, ...children] }: InferredSchema): string {
  const names = children.map(({ name }) => name).join(', ');
  return `${root.name}._id gets generated ids, not the input's _id, because ${names} refers to them. Drop ${names} to load the input's.`;
}
