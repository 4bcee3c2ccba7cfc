/** Adds the keys, indexes and foreign keys that a new table was loaded without. Every step is safe to repeat. */
import { isDeepStrictEqual } from 'node:util';
import pLimit from 'p-limit';
import { hasCode, hasKind } from '../../../core/errors.js';
import { columnNames, primaryKeyOf, type TableSchema } from '../../../core/schema.js';
import type { Connection } from '../../../db/connection.js';
import type { ConnectionPool } from '../../../db/connection-pool.js';
import type { Dialect } from '../../../db/dialect.js';
import { DatabaseError } from '../../../db/errors.js';
import { derivedName } from '../../../db/quote.js';
import type { StoredTable } from '../../../db/stored-table.js';
import { insertOnConflict } from '../write/stage-tables.js';
import { type ForeignKey, foreignKeyClause, foreignKeysOf, indexStatements } from './definitions.js';
import { isRefusal, reasonOf } from './refused-changes.js';

const MAX_NAME_ATTEMPTS = 1000;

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
      await withFreeNames((suffix) =>
        database.transaction(async (connection) => {
          for (const statement of keyStatements(database.dialect, table.schema, suffix))
            await connection.query(statement);
          await connection.query('UPDATE _etl_tables SET key_pending = 0 WHERE name = ?', [table.schema.name]);
        }),
      );
      table.keyPending = false;
    },
  );
}

function keyStatements(dialect: Dialect, schema: TableSchema, suffix: string): string[] {
  const { quote, maxNameBytes } = dialect;
  const table = quote(schema.name);
  const pendingUpserts = quote(pendingUpsertsOf(schema.name));
  // The server would cut a long name, and two tables that get their keys at the same time might then get the same name.
  const isLong = Buffer.byteLength(`${schema.name}_pkey`) > maxNameBytes;
  const name = isLong ? `CONSTRAINT ${quote(derivedName('pk', schema.name) + suffix)} ` : '';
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
    insertOnConflict(dialect, { ...names, generated: [] }, pendingUpserts, schema.keep === 'last'),
    `DROP TABLE ${pendingUpserts}`,
  ];
}

/** Whether the user has dropped one of the table's foreign keys, or they have not been added yet. */
export function lacksForeignKeys(dialect: Dialect, table: TableSchema, stored: StoredTable): boolean {
  return dialect.addForeignKey !== undefined && foreignKeysOf(table).some((key) => !findForeignKey(stored, key));
}

/** By its columns, since its usual name may have been taken. */
function findForeignKey({ foreignKeys }: StoredTable, { columns }: ForeignKey): string | undefined {
  return foreignKeys.find((key) => isDeepStrictEqual(key.columns, columns))?.name;
}

/**
 * The caller holds the schema lock, and has added the keys. The rows are committed by now, so an index or a foreign key
 * that the database refuses is only named.
 */
export async function addReferences(
  database: ConnectionPool,
  tables: PendingTable[],
  concurrency: number,
): Promise<void> {
  const { dialect } = database;
  const { quote } = dialect;
  const pending = tables.filter(({ referencesPending }) => referencesPending);
  const validations = new Map<PendingTable, (() => Promise<unknown>)[]>();
  const warn = (what: string, error: unknown): undefined => {
    if (!isRefusal(error)) throw error;
    database.notify(`${what}: ${reasonOf(error, dialect)}`);
  };

  await inParallel(pending, concurrency, async ({ schema }) => {
    for (const [index, [name]] of indexStatements(dialect, schema).entries()) {
      await addOnce(
        database,
        schema.name,
        ({ indexes }) => indexes.find((each) => each.startsWith(name)),
        (connection, suffix) =>
          connection.query(indexStatements(dialect, schema, suffix)[index][1]).then(() => name + suffix),
      ).catch((error) => warn(`${schema.name} lacks the index ${name}`, error));
    }
  });
  for (const table of pending) {
    validations.set(table, []);
    for (const key of dialect.addForeignKey ? foreignKeysOf(table.schema) : []) {
      const { name } = table.schema;
      const about = `foreign key from ${name}.${key.columns[0]} to ${key.parent}`;
      const stepsFor = (keyName: string): ReturnType<Required<Dialect>['addForeignKey']> =>
        dialect.addForeignKey!(quote(name), quote(keyName), foreignKeyClause(dialect, key));
      const add = async (connection: Connection, suffix: string): Promise<string> => {
        const steps = stepsFor(key.name + suffix);
        try {
          for (const statement of steps.add) await connection.query(statement);
        } finally {
          if (steps.restore) await connection.query(steps.restore);
        }
        return key.name + suffix;
      };
      const added = await addOnce(database, name, (stored) => findForeignKey(stored, key), add).catch((error) =>
        warn(`The ${about} is missing, and cannot be added`, error),
      );
      const validate = added && stepsFor(added).validate;
      if (!validate) continue;
      validations.get(table)!.push(() =>
        database.query(validate).catch((error) => {
          // Only the table's owner can have added the key.
          if (!hasCode(error, 'ETL_ACCESS')) warn(`The ${about} holds only for new rows`, error);
        }),
      );
    }
  }
  await inParallel(pending, concurrency, async (table) => {
    for (const validate of validations.get(table)!) await validate();
    await database.query('UPDATE _etl_tables SET references_pending = 0 WHERE name = ?', [table.schema.name]);
  });
}

/**
 * Runs `add` unless `find` gives a name, and returns the name. The server finishes a statement even if its client was
 * killed, so `add` may fail because an earlier run has just added the same thing, which is not an error.
 */
function addOnce(
  database: ConnectionPool,
  table: string,
  find: (stored: StoredTable) => string | undefined,
  add: (connection: Connection, suffix: string) => Promise<string>,
): Promise<string> {
  return database.use(async (connection) => {
    const found = async (): Promise<string | undefined> => find((await database.dialect.describe(connection, table))!);
    return withFreeNames(async (suffix) => {
      try {
        return (await found()) ?? (await add(connection, suffix));
      } catch (error) {
        const name = hasKind(error, 'transient') ? undefined : await found();
        if (name === undefined) throw error;
        return name;
      }
    });
  });
}

/**
 * A renamed table keeps the names of its indexes and constraints, which some databases want unique among all tables.
 * This repeats `work` with another suffix for those names, until they are free.
 */
export async function withFreeNames<T>(work: (suffix: string) => Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await work(attempt === 1 ? '' : `_${attempt}`);
    } catch (error) {
      if (!(error instanceof DatabaseError && error.about === 'name taken') || attempt === MAX_NAME_ATTEMPTS)
        throw error;
    }
  }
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
