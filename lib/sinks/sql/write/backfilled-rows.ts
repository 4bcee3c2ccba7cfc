import type { Connection } from '../../../db/connection.js';
import type { TargetState } from './target-state.js';

/**
 * An element that is read in parts may get its own table after it has begun, because it starts to repeat. The backfill
 * then gives it a row, and this makes that row the table's open row.
 */
export async function findBackfilledRows(connection: Connection, { tables, ids }: TargetState): Promise<void> {
  for (const { schema, sql } of tables) {
    const { open } = ids.state;
    const openIds = new Map(open.ids);
    const parent = openIds.get(schema.columns.find(({ name }) => name === '_parent_id')?.serial ?? '');
    if (!schema.backfill || parent === undefined || openIds.has(schema.name)) continue;
    const [{ id }] = await connection.query(`SELECT MAX(_id) AS id FROM ${sql.table} WHERE _parent_id = ${parent}`);
    if (id === null) continue;
    const unlinked = [...(open.unlinked ?? []), schema.name];
    ids.state = { ...ids.state, open: { ...open, ids: [...openIds.set(schema.name, Number(id))], unlinked } };
  }
}
