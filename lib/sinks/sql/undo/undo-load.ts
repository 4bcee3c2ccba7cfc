import { EtlError, hasKind } from '../../../core/errors.js';
import type { Connection } from '../../../db/connection.js';
import { inTransaction } from '../../../db/connection-pool.js';
import type { Dialect } from '../../../db/dialect.js';
import type { StoredLoad } from '../../sink.js';
import { type History, shortId } from '../ledger/history.js';
import { SqlLedger } from '../ledger/ledger.js';
import { now } from '../ledger/system-tables.js';
import { TableClaims } from '../ledger/table-claims.js';
import { readDefinitions } from '../schema/family.js';
import { planUndo, type UndoPlan } from './undo-plan.js';

/** Deletes the rows and rejects of a load in one transaction. Its input can then be loaded again. */
export async function undoLoad(history: History, load: StoredLoad, notify: (message: string) => void): Promise<void> {
  const { database } = history;
  const { dialect } = database;
  if (!(await new SqlLedger(database, load.pipeline).tryLock(load.id))) {
    throw new EtlError('ETL_CONFLICT', `the load ${shortId(load.id)} is under way.`, {
      hint: 'Nothing was changed. Stop it, or wait for it to end.',
    });
  }
  const { tables } = await history.replaySettingsOf(load.id);
  const claims = new TableClaims(database, { notify });
  for (const { name, main } of await database.use(readDefinitions)) {
    if (main && tables.includes(name)) await claims.claim(name);
  }
  await database.withSchemaLock(async (connection) => {
    const plan = await planUndo(connection, history, load);
    await inTransaction(connection, async () => {
      await deleteRows(connection, dialect, plan);
      for (const { id } of plan.loads) {
        await connection.query('DELETE FROM _etl_rejects WHERE load_id = ?', [id]);
        const sql = "UPDATE _etl_loads SET state = 'replaced', error = ?, updated_at = ? WHERE id = ?";
        await connection.query(sql, ['It was undone.', now(), id]);
      }
    }).catch((cause: unknown) => {
      if (!hasKind(cause, 'record')) throw cause;
      const hint = 'Nothing was changed. Remove what refers to its rows first.';
      throw new EtlError('ETL_TARGET', `the load ${shortId(load.id)} cannot be undone: ${cause.reason}`, {
        hint,
        cause,
      });
    });
  });
}

/** An entity is shared, so it goes only if no row uses it any longer. */
async function deleteRows(
  connection: Connection,
  { quote }: Dialect,
  { deletions, definitions }: UndoPlan,
): Promise<void> {
  for (const { table, where } of deletions) await connection.query(`DELETE FROM ${quote(table)} WHERE ${where}`);
  for (const { name: entity } of definitions.filter(({ entityId }) => entityId !== undefined)) {
    const links = definitions.flatMap(({ name: table, columns }) =>
      columns.filter(({ reference }) => reference?.table === entity).map(({ name: column }) => ({ table, column })),
    );
    const isAffected = links.some((link) => deletions.some(({ table }) => table === link.table));
    const areThere = links.every((link) => deletions.some(({ table }) => table === link.table));
    if (!isAffected || !areThere) continue;
    const unused = links.map(
      ({ table, column }) =>
        `NOT EXISTS (SELECT 1 FROM ${quote(table)} u WHERE u.${quote(column)} = ${quote(entity)}._id)`,
    );
    await connection.query(`DELETE FROM ${quote(entity)} WHERE ${unused.join(' AND ')}`);
  }
}
