/** Adds the keys, indexes and foreign keys that a new table was loaded without. Every step is safe to repeat. */
import pLimit from 'p-limit';
import { hasCode, hasKind } from '../../../core/errors.js';
import { columnNames, primaryKeyOf, type TableSchema } from '../../../core/schema.js';
import type { Connection } from '../../../db/connection.js';
import type { ConnectionPool } from '../../../db/connection-pool.js';
import type { Dialect } from '../../../db/dialect.js';
import { derivedName } from '../../../db/quote.js';
import type { StoredTable } from '../../../db/stored-table.js';
import { insertOnConflict } from '../write/stage-tables.js';
import { foreignKeyClause, foreignKeysOf, indexStatements } from './definitions.js';

/** A row of `_etl_tables`: a table that etl-stream created, and the constraints that are still to be added. */
export interface PendingTable {
  schema: TableSchema;
  keyPending: boolean;
  referencesPending: boolean;
}

export function pendingUpsertsOf(table: string): string {
  return derivedName('_etl_late', table);
}

/**
 * Allows updates and deletes in a replicated table that etl-stream created without a key. Only the table's owner may do
 * that. Any other user can still add rows, so denied access is ignored.
 */
export async function allowChanges(connection: Connection, { allowChanges: statement }: StoredTable): Promise<void> {
  if (!statement) return;
  try {
    await connection.query(statement);
  } catch (error) {
    if (!hasCode(error, 'ETL_ACCESS')) throw error;
  }
}

/** The caller holds the schema lock. */
export async function addKeys(database: ConnectionPool, tables: PendingTable[], concurrency: number): Promise<void> {
  await inParallel(
    tables.filter(({ keyPending }) => keyPending),
    concurrency,
    async (table) => {
      await database.transaction(async (connection) => {
        for (const statement of keyStatements(database.dialect, table.schema)) await connection.query(statement);
        await connection.query('UPDATE _etl_tables SET key_pending = 0 WHERE name = ?', [table.schema.name]);
      });
      table.keyPending = false;
    },
  );
}

function keyStatements(dialect: Dialect, schema: TableSchema): string[] {
  const { quote, maxNameBytes } = dialect;
  const table = quote(schema.name);
  const pendingUpserts = quote(pendingUpsertsOf(schema.name));
  // The server would cut a long name, and two tables that get their keys at the same time might then get the same name.
  const isLong = Buffer.byteLength(`${schema.name}_pkey`) > maxNameBytes;
  const name = isLong ? `CONSTRAINT ${quote(derivedName('pk', schema.name))} ` : '';
  const key = primaryKeyOf(schema).map(quote).join(', ');
  const addKey = `ALTER TABLE ${table} ADD ${name}PRIMARY KEY (${key}), REPLICA IDENTITY DEFAULT`;
  if (schema.key.length === 0) return [addKey];
  const columns = columnNames(schema).map(quote);
  const names = { table, columns, key: schema.key.map(quote), updatable: columns.slice(schema.key.length) };
  return [
    // Waits for any batch that another load has under way, which would otherwise add pending upserts after they were
    // applied.
    `LOCK TABLE ${table}, ${pendingUpserts}`,
    addKey,
    `ANALYZE ${pendingUpserts}`,
    insertOnConflict(dialect, names, pendingUpserts, schema.keep === 'last'),
    `DROP TABLE ${pendingUpserts}`,
  ];
}

/** The caller holds the schema lock, and has added the keys. */
export async function addReferences(
  database: ConnectionPool,
  tables: PendingTable[],
  concurrency: number,
): Promise<void> {
  const { dialect } = database;
  const { quote } = dialect;
  const pending = tables.filter(({ referencesPending }) => referencesPending);
  const validations = new Map<PendingTable, string[]>();

  await inParallel(pending, concurrency, async ({ schema }) => {
    for (const [name, statement] of indexStatements(dialect, schema)) {
      await addOnce(
        database,
        schema.name,
        ({ indexes }) => indexes.includes(name),
        (connection) => connection.query(statement),
      );
    }
  });
  for (const table of pending) {
    validations.set(table, []);
    for (const key of foreignKeysOf(table.schema).filter(({ byConstruction }) => byConstruction)) {
      const steps = dialect.addForeignKey?.(quote(table.schema.name), quote(key.name), foreignKeyClause(dialect, key));
      if (!steps) continue;
      if (steps.validate) validations.get(table)!.push(steps.validate);
      const isThere = ({ foreignKeys }: StoredTable): boolean => foreignKeys.some(({ name }) => name === key.name);
      await addOnce(database, table.schema.name, isThere, async (connection) => {
        try {
          for (const statement of steps.add) await connection.query(statement);
        } finally {
          if (steps.restore) await connection.query(steps.restore);
        }
      });
    }
  }
  await inParallel(pending, concurrency, async (table) => {
    for (const statement of validations.get(table)!) await database.query(statement);
    await database.query('UPDATE _etl_tables SET references_pending = 0 WHERE name = ?', [table.schema.name]);
  });
}

/**
 * Runs `add` unless `isThere`. The server finishes a statement even if its client was killed, so `add` may fail because
 * an earlier run has just added the same thing, which is not an error.
 */
function addOnce(
  database: ConnectionPool,
  table: string,
  isThere: (stored: StoredTable) => boolean,
  add: (connection: Connection) => Promise<unknown>,
): Promise<void> {
  return database.use(async (connection) => {
    const done = async (): Promise<boolean> => isThere((await database.dialect.describe(connection, table))!);
    try {
      if (!(await done())) await add(connection);
    } catch (error) {
      if (hasKind(error, 'transient') || !(await done())) throw error;
    }
  });
}

/**
 * Starts with the last tables, which are the children and the largest. Returns or throws only once all the work has
 * ended.
 */
async function inParallel(
  tables: PendingTable[],
  concurrency: number,
  work: (table: PendingTable) => Promise<void>,
): Promise<void> {
  const limit = pLimit(concurrency);
  const results = await Promise.allSettled(tables.toReversed().map((table) => limit(work, table)));
  for (const result of results) if (result.status === 'rejected') throw result.reason;
}
