/** The `_etl_` tables. Their format is public and must stay compatible: docs/guarantees.md describes it. */
import { COUNT_NAMES } from '../../../core/batch.js';
import { EtlError } from '../../../core/errors.js';
import type { ColumnType, TableSchema } from '../../../core/schema.js';
import type { Connection } from '../../../db/connection.js';
import { type ConnectionPool, inTransaction } from '../../../db/connection-pool.js';
import type { Dialect } from '../../../db/dialect.js';
import { createTable, indexStatements } from '../schema/definitions.js';

export const FORMAT_VERSION = 1;
const INDEXED_LOAD_COLUMNS = ['head_digest', 'state', 'format_version'];
/** The rows of `_etl_state` that exist only to be locked. */
const LOCK_ROWS = ['turn', 'commit'] as const;

/** A number in `types` means a text column of that length. */
function table(name: string, key: string[], types: Record<string, ColumnType | number>): TableSchema {
  const columns = Object.entries(types).map(([column, type], position) => ({
    name: column,
    ...(typeof type === 'number' ? { type: 'text' as const, length: type } : { type }),
    required: key.includes(column),
    position,
  }));
  return { name, columns, key, keep: 'last', main: false };
}

export const REJECTS = table('_etl_rejects', ['load_id', 'byte_offset'], {
  load_id: 36,
  source: 'text',
  line: 'bigint',
  byte_offset: 'bigint',
  code: 40,
  reason: 'text',
  raw: 'text',
  raw_base64: 'text',
  context: 'text',
  rejected_at: 'timestamp',
});

export const LOADS = table('_etl_loads', ['id'], {
  id: 36,
  format_version: 'integer',
  pipeline: 255,
  source: 'text',
  location: 'text',
  state: 16,
  head_bytes: 'bigint',
  head_digest: 64,
  format: 'text',
  pipeline_file: 'text',
  options: 'text',
  replay_of: 36,
  error: 'text',
  started_at: 'timestamp',
  updated_at: 'timestamp',
});

const TABLES = [
  REJECTS,
  table('_etl_ranges', ['load_id', 'start_byte'], {
    load_id: 36,
    start_byte: 'bigint',
    end_byte: 'bigint',
    end_line: 'bigint',
    digest: 64,
    context: 'text',
    writer: 36,
    ...Object.fromEntries(COUNT_NAMES.map((count) => [`records_${count}`, 'bigint' as const])),
    table_rows: 'text',
  }),
  table('_etl_tables', ['name'], {
    name: 255,
    format_version: 'integer',
    definition: 'text',
    key_pending: 'integer',
    references_pending: 'integer',
  }),
  table('_etl_state', ['name'], { name: 255, value: 'text' }),
  // `_etl_loads` is created last, so that its existence proves that the other tables exist.
  LOADS,
];

export async function ensureSystemTables(database: ConnectionPool): Promise<void> {
  const { dialect } = database;
  await database.withSchemaLock(async (connection) => {
    for (const schema of TABLES) {
      if (!(await dialect.describe(connection, schema.name))) await runAll(connection, createTable(dialect, schema));
    }
    await indexLoads(connection, dialect);
    for (const name of LOCK_ROWS)
      if ((await readState(connection, name)) === undefined) await writeState(connection, name, '');
    await checkVersion(connection, dialect);
  });
}

/** `_etl_loads` needs indexes because a daemon searches it for every file, and adds a row for each file. */
async function indexLoads(connection: Connection, dialect: Dialect): Promise<void> {
  const { indexes } = (await dialect.describe(connection, LOADS.name))!;
  const columns = LOADS.columns.map((column) => ({ ...column, index: INDEXED_LOAD_COLUMNS.includes(column.name) }));
  for (const [name, statement] of indexStatements(dialect, { ...LOADS, columns })) {
    if (indexes.includes(name)) continue;
    await connection.query(statement).catch((error: EtlError) => {
      // A user may have the right to write to an existing ledger but not to index it. Loads work without the index.
      if (error.code !== 'ETL_ACCESS') throw error;
    });
  }
}

export async function checkVersion(connection: Connection, { label }: Dialect): Promise<void> {
  const versions =
    'SELECT MAX(format_version) AS format_version FROM _etl_loads UNION SELECT format_version FROM _etl_tables';
  const newest = Math.max(...(await connection.query(versions)).map((row) => Number(row.format_version)));
  if (newest <= FORMAT_VERSION) return;
  const reason = `${label} has a ledger of format ${newest}, and this etl-stream knows formats up to ${FORMAT_VERSION}.`;
  throw new EtlError('ETL_VERSION', reason, { hint: 'Upgrade etl-stream.' });
}

export function runAll(connection: Connection, statements: string[]): Promise<void> {
  return inTransaction(connection, async () => {
    for (const statement of statements) await connection.query(statement);
  });
}

export async function readState(connection: Connection, name: string): Promise<string | undefined> {
  return (await connection.query('SELECT value FROM _etl_state WHERE name = ?', [name]))[0]?.value ?? undefined;
}

/** Sets an entry of `_etl_state`. Without a value, the entry is deleted. */
export async function writeState(connection: Connection, name: string, value?: string): Promise<void> {
  await connection.query('DELETE FROM _etl_state WHERE name = ?', [name]);
  if (value !== undefined) await connection.query('INSERT INTO _etl_state (name, value) VALUES (?, ?)', [name, value]);
}

/**
 * Locks a row of `_etl_state` until this transaction ends. The row `turn` serialises the writes that no unique index
 * protects. Every batch locks the row `commit` just before it commits, so that a reader of the ledger can wait for a
 * commit that is still running after its process has died.
 */
export async function acquireWriteLock(
  connection: Connection,
  { supportsConcurrentWriters }: Dialect,
  lockRow: (typeof LOCK_ROWS)[number] = 'turn',
): Promise<void> {
  if (supportsConcurrentWriters)
    await connection.query('SELECT value FROM _etl_state WHERE name = ? FOR UPDATE', [lockRow]);
}

/** Waits for any batch that is committing. Postgres logs a row lock, and this query need not wait for that flush. */
export async function awaitCommits(database: ConnectionPool): Promise<void> {
  const { supportsConcurrentWriters, asynchronousCommit } = database.dialect;
  const value = asynchronousCommit ?? 'value';
  if (supportsConcurrentWriters)
    await database.query(`SELECT ${value} FROM _etl_state WHERE name = 'commit' FOR UPDATE`);
}

/** Postgres cannot store NUL in a text column. */
export function escapeNul(text: string): string {
  return text.replaceAll('\0', '\\x00');
}

/** The time in UTC, as a timestamp literal that every database accepts. */
export function now(): string {
  return new Date().toISOString().slice(0, 23).replace('T', ' ');
}
