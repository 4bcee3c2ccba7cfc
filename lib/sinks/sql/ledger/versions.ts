import type { ConnectionPool } from '../../../db/connection-pool.js';
import type { FileVersion, RecalledLoad, VersionStore } from '../../sink.js';
import { readLoads } from './ledger-rows.js';
import { acquireWriteLock, readState, writeState } from './system-tables.js';

const FORMAT = 1;

interface Note {
  format: number;
  version: string;
  load: string;
}

/** Keeps a note for each remote file in `_etl_state`. A note that is lost or not understood costs only a download. */
export class SqlVersions implements VersionStore {
  private readonly present = new Map<string, boolean>();

  constructor(private readonly database: ConnectionPool) {}

  async remember({ file, version }: FileVersion, load: string): Promise<void> {
    await this.database.transaction(async (connection) => {
      await acquireWriteLock(connection, this.database.dialect);
      await writeState(connection, `remote_${file}`, JSON.stringify({ format: FORMAT, version, load } satisfies Note));
    });
  }

  async recall({ file, version }: FileVersion): Promise<RecalledLoad | undefined> {
    const { database } = this;
    const text = await database.use((connection) => readState(connection, `remote_${file}`));
    const note = JSON.parse(text ?? '{}') as Note;
    if (note.format !== FORMAT || note.version !== version) return undefined;
    const [load] = await readLoads(database, "id = ? AND state = 'finished'", [note.load]);
    const ranges = await database.query('SELECT table_rows FROM _etl_ranges WHERE load_id = ?', [note.load]);
    const tables = [...new Set(ranges.flatMap((range) => Object.keys(JSON.parse(range.table_rows!) as object)))];
    if (!load || tables.length === 0) return undefined;
    // The ledger learns that tables were dropped only when a load prepares them.
    for (const table of tables) if (!(await this.has(table))) return undefined;
    const constraintsPending = await database.query(
      'SELECT name FROM _etl_tables WHERE key_pending + references_pending > 0',
    );
    return { load, tables, settled: !constraintsPending.some(({ name }) => tables.includes(name!)) };
  }

  private async has(table: string): Promise<boolean> {
    if (!this.present.has(table)) this.present.set(table, (await this.database.describe(table)) !== undefined);
    return this.present.get(table)!;
  }
}
