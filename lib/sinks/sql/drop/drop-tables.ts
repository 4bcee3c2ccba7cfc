import { EtlError } from '../../../core/errors.js';
import type { Connection } from '../../../db/connection.js';
import { type ConnectionPool, inTransaction } from '../../../db/connection-pool.js';
import type { Dialect } from '../../../db/dialect.js';
import { derivedName } from '../../../db/quote.js';
import type { DroppedTables } from '../../sink.js';
import { type History, shortId } from '../ledger/history.js';
import { SqlLedger } from '../ledger/ledger.js';
import { UNFINISHED } from '../ledger/ledger-rows.js';
import { pipelineOfScope } from '../ledger/scope.js';
import { writeState } from '../ledger/system-tables.js';
import { TableClaims } from '../ledger/table-claims.js';
import { pendingUpsertsOf } from '../schema/constraints.js';
import { lookupTables } from '../schema/definitions.js';
import { shadowOf } from '../write/overwrite.js';
import { type DropPlan, planDrop } from './drop-plan.js';

const IDS_PER_STATEMENT = 500;

/** Gives the values of the `schema_*` entries without the dropped tables. An entry that becomes undefined is deleted. */
export type ForgetTables = (entries: string[], dropped: DroppedTables) => (string | undefined)[];

/**
 * Drops a root table with its family. The records of the tables go last and together, so where DDL commits at once, a
 * drop that was killed finds the rest again.
 */
export async function dropTables(
  history: History,
  root: string,
  forget: ForgetTables,
  notify: (message: string) => void,
): Promise<DropPlan> {
  const { database } = history;
  const { dialect } = database;
  await new TableClaims(database, { notify }).claim(root);
  return database.withSchemaLock(async (connection) => {
    const plan = await planDrop(connection, dialect, root);
    const pipelines = await lockLoads(database, [...plan.loads, ...plan.keptLoads]);
    await inTransaction(connection, async () => {
      for (const statement of dropStatements(dialect, plan)) await connection.query(statement);
      if (dialect.ddlCommits) await connection.query('BEGIN');
      await forgetSchemas(connection, plan, forget);
      await forgetLoads(connection, plan.loads);
      for (const pipeline of pipelines) await writeState(connection, derivedName('overwrite', pipeline));
      for (const table of plan.family) {
        await connection.query('DELETE FROM _etl_tables WHERE name = ?', [table]);
        await writeState(connection, derivedName('claim', table));
      }
    });
    return plan;
  });
}

/** A pipeline whose tables all have keys claims none of them, and only locks its load. Returns the loads' pipelines. */
async function lockLoads(database: ConnectionPool, ids: string[]): Promise<Set<string>> {
  const wanted = new Set(ids);
  const pipelines = new Set<string>();
  for (const { id, pipeline: scope, state, source } of await database.query(
    'SELECT id, pipeline, state, source FROM _etl_loads',
  )) {
    if (!wanted.has(id!)) continue;
    const pipeline = pipelineOfScope(scope!);
    const ledger = new SqlLedger(database, pipeline);
    const locks = [...(pipelines.has(pipeline) ? [] : ['overwrite']), ...(UNFINISHED.includes(state!) ? [id!] : [])];
    pipelines.add(pipeline);
    for (const lock of locks) {
      if (await ledger.tryLock(lock)) continue;
      const load = lock === id ? `the load ${shortId(id)} of ${source}` : 'an overwrite';
      throw new EtlError('ETL_CONFLICT', `${load} is writing to these tables.`, {
        hint: 'Nothing was dropped. Stop it, or wait for it to end.',
      });
    }
  }
  return pipelines;
}

function dropStatements(dialect: Dialect, { family, tables, definitions }: DropPlan): string[] {
  const helpers = family.flatMap((table) => [shadowOf(table), pendingUpsertsOf(table)]);
  const lookups = lookupTables(definitions).filter(({ name }) => tables.includes(name));
  return [
    ...[...tables, ...helpers].map((table) => `DROP TABLE IF EXISTS ${dialect.quote(table)}`),
    ...lookups.flatMap(({ name }) => dialect.serial(name).drop ?? []),
  ];
}

async function forgetSchemas(connection: Connection, plan: DropPlan, forget: ForgetTables): Promise<void> {
  const loads = new Set(plan.loads);
  const documents: DroppedTables['documents'] = { dropped: [], kept: [] };
  const note = (id: string | undefined, isDropped: boolean): unknown =>
    id !== undefined && documents[isDropped ? 'dropped' : 'kept'].push(id);
  for (const { name, document } of plan.definitions) note(document, plan.family.includes(name));
  for (const { id, format, state } of await connection.query('SELECT id, format, state FROM _etl_loads')) {
    const { envelope } = JSON.parse(format ?? '{}') as { envelope?: { document: string } };
    if (loads.has(id!) || state !== 'replaced') note(envelope?.document, loads.has(id!));
  }
  const entries = await connection.query("SELECT name, value FROM _etl_state WHERE name LIKE 'schema%'");
  const values = forget(
    entries.map(({ value }) => value!),
    { tables: plan.family, documents },
  );
  for (const [index, { name, value }] of entries.entries()) {
    if (values[index] !== value) await writeState(connection, name!, values[index]);
  }
}

async function forgetLoads(connection: Connection, ids: string[]): Promise<void> {
  for (let start = 0; start < ids.length; start += IDS_PER_STATEMENT) {
    const some = ids.slice(start, start + IDS_PER_STATEMENT);
    const list = `(${some.map(() => '?').join(', ')})`;
    await connection.query(`DELETE FROM _etl_rejects WHERE load_id IN ${list}`, some);
    await connection.query(`DELETE FROM _etl_ranges WHERE load_id IN ${list}`, some);
    await connection.query(`DELETE FROM _etl_loads WHERE id IN ${list}`, some);
  }
  const loads = new Set(ids);
  for (const { name, value } of await connection.query(
    "SELECT name, value FROM _etl_state WHERE name LIKE 'remote%' OR name LIKE 'copy%'",
  )) {
    if (loads.has((JSON.parse(value!) as { load: string }).load)) await writeState(connection, name!);
  }
}
