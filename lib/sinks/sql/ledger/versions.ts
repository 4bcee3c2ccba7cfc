import type { ConnectionPool } from '../../../db/connection-pool.js';
import type { FileVersion, VersionedLoad, VersionStore } from '../../sink.js';
import { hasRows, some } from '../write/overwrite-checks.js';
import { readLoads, tablesOfRange } from './ledger-rows.js';
import { acquireWriteLock, readState, writeState } from './system-tables.js';

const ENTRY_FORMAT = 1;

/** The JSON value of a `remote_*` entry. */
interface VersionEntry {
  format: number;
  version: string;
  load: string;
}

/** Keeps an entry for each remote file in `_etl_state`. A lost entry or an unknown format costs only a download. */
export class SqlVersions implements VersionStore {
  private readonly existence = new Map<string, boolean>();

  constructor(private readonly database: ConnectionPool) {}

  async save({ file, version }: FileVersion, load: string): Promise<void> {
    await this.database.transaction(async (connection) => {
      await acquireWriteLock(connection, this.database.dialect);
      const entry: VersionEntry = { format: ENTRY_FORMAT, version, load };
      await writeState(connection, `remote_${file}`, JSON.stringify(entry));
    });
  }

  async findLoad({ file, version }: FileVersion): Promise<VersionedLoad | undefined> {
    const { database } = this;
    const text = await database.use((connection) => readState(connection, `remote_${file}`));
    const entry = JSON.parse(text ?? '{}') as VersionEntry;
    if (entry.format !== ENTRY_FORMAT || entry.version !== version) return undefined;
    const [load] = await readLoads(database, "id = ? AND state = 'finished'", [entry.load]);
    const ranges = await database.query('SELECT table_rows FROM _etl_ranges WHERE load_id = ?', [entry.load]);
    const tables = [...new Set(ranges.flatMap(tablesOfRange))];
    if (!load || tables.length === 0) return undefined;
    // The ledger learns that tables were dropped or emptied only when a load prepares them.
    for (const table of tables) if (!(await this.tableExists(table))) return undefined;
    const isFilled = (table: string): Promise<boolean> =>
      database.use((connection) => hasRows(connection, database.dialect.quote(table)));
    if (load.counts.loaded > 0 && !(await some(tables, isFilled))) return undefined;
    const constraintsPending = await database.query(
      'SELECT name FROM _etl_tables WHERE key_pending + references_pending > 0',
    );
    return { load, tables, isComplete: !constraintsPending.some(({ name }) => tables.includes(name!)) };
  }

  private async tableExists(table: string): Promise<boolean> {
    if (!this.existence.has(table)) this.existence.set(table, (await this.database.describe(table)) !== undefined);
    return this.existence.get(table)!;
  }
}
