/**
 * The checkpoints of `extract` in a database. A table's checkpoint is the context of the last range of a load, so it
 * commits together with that load's last batch.
 */
import type { ConnectionPool } from '../../../db/connection-pool.js';

/** The name under which the ledger files the extractions of a table. */
export function extractPipelineOf(table: string): string {
  return `extract ${table}`;
}

/** The JSON of a table's latest checkpoint. A table that has been dropped has none. */
export function readExtractCheckpoint(database: ConnectionPool, table: string): Promise<string | undefined> {
  return database.use(async (connection) => {
    for (const name of [table, '_etl_loads']) {
      if (!(await database.dialect.describe(connection, name))) return undefined;
    }
    const [range] = await connection.query(
      `SELECT context FROM _etl_ranges JOIN _etl_loads ON id = load_id
       WHERE pipeline = ? AND state <> 'replaced' AND context <> '' ORDER BY started_at DESC LIMIT 1`,
      [extractPipelineOf(table)],
    );
    return range?.context ?? undefined;
  });
}

/** Clears all of a table's checkpoints but that of the load `keptLoadId`. */
export async function clearOlderCheckpoints(
  database: ConnectionPool,
  table: string,
  keptLoadId: string,
): Promise<void> {
  const olderLoads = "SELECT id FROM _etl_loads WHERE pipeline = ? AND state <> 'replaced' AND id <> ?";
  const sql = `UPDATE _etl_ranges SET context = '' WHERE context <> '' AND load_id IN (${olderLoads})`;
  await database.query(sql, [extractPipelineOf(table), keptLoadId]);
}
