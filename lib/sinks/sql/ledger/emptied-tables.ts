import type { Connection } from '../../../db/connection.js';
import { inTransaction } from '../../../db/connection-pool.js';
import type { BoundTable } from '../schema/bound-table.js';
import { hasRows, some } from '../write/overwrite-checks.js';
import type { SqlLedger } from './ledger.js';

/**
 * Retires the pipeline's loads if they have loaded records and its main tables are empty. Returns whether it did. A
 * trigger or a policy may move or hide the rows, so a table with one is taken on trust.
 */
export async function retireIfEmptied(
  connection: Connection,
  ledger: SqlLedger,
  tables: BoundTable[],
): Promise<boolean> {
  const main = tables.filter(({ schema }) => schema.main);
  if (main.length === 0 || main.some(({ stored }) => stored.triggers === true || stored.rowSecurity)) return false;
  const isEmpty = async (): Promise<boolean> => !(await some(main, ({ sql }) => hasRows(connection, sql.table)));
  if (!(await isEmpty())) return false;
  const ranges = await connection.query(
    `SELECT DISTINCT table_rows FROM _etl_loads JOIN _etl_ranges ON load_id = id
     WHERE pipeline = ? AND state NOT IN ('replaced', 'abandoned') AND records_loaded > 0`,
    [ledger.pipeline],
  );
  const wroteMain = ranges.some(({ table_rows: json }) => {
    const rows = JSON.parse(json!) as Record<string, number>;
    return main.some(({ schema }) => rows[schema.name] > 0);
  });
  // Another load may have committed its first rows in the meantime.
  if (!wroteMain || !(await isEmpty())) return false;
  await inTransaction(connection, () => ledger.retire(connection, ledger.pipeline));
  return true;
}
