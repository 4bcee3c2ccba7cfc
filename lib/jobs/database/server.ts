import { rm } from 'node:fs/promises';
import { forFirstConnection, withRetry } from '../../core/retry.js';
import type { Dialect } from '../../db/dialect.js';
import { selectStatement, type Snapshot, type SourceColumn } from '../../db/snapshot.js';
import { fitColumns } from '../../sources/database/fit-columns.js';
import { openSnapshot } from '../../sources/database/open-source.js';
import { Spool, spoolRows } from '../../sources/database/spool.js';
import type { JobContext, LazyInput, WriteLocation } from '../context.js';
import type { JobTable } from '../duckdb-session.js';
import type { SaveMode } from '../file/operators.js';
import type { JobDatabase, StoredName } from './database.js';
import { needOf, type ScanNeeds, scansOf } from './pushdown.js';
import { findStored, withConnection } from './server-catalog.js';
import { saveToServer } from './server-writer.js';

/**
 * The tables of a database server. No connection is kept between uses, so no connection can time out during a long
 * query.
 */
export class ServerDatabase implements JobDatabase {
  constructor(
    private readonly dialect: Dialect,
    private readonly context: JobContext,
  ) {}

  async find(name: StoredName): Promise<JobTable | undefined> {
    const { dialect } = this;
    const found = await withRetry(forFirstConnection(this.context.retry), () =>
      withConnection(dialect, (connection) => findStored(connection, dialect, name)),
    );
    return found && this.read([found.schema!, found.table].map(dialect.quote).join('.'));
  }

  /** Creates an empty local table as a placeholder. The rows are fetched once a query shows which of them it needs. */
  async read(from: string): Promise<JobTable> {
    const { duckdb, lazyInputs, notify, retry } = this.context;
    const describe = async (snapshot: Snapshot): Promise<SourceColumn[]> =>
      fitColumns(snapshot, await snapshot.columnsOf(from), from, notify);
    const columns = await withRetry(forFirstConnection(retry), () => inSnapshot(this.dialect, this.context, describe));
    const name = duckdb.newName();
    await duckdb.run(`CREATE TABLE ${name} AS ${await new Spool(duckdb.newPath(), columns).finish()}`);
    lazyInputs.add(new ServerTable(name, from, columns, this.dialect, this.context));
    return duckdb.describe(name);
  }

  save(table: JobTable, name: StoredName, mode: SaveMode): Promise<number | undefined> {
    return saveToServer(table, name, mode, this.dialect, this.context);
  }
}

class ServerTable implements LazyInput {
  /** The statement whose rows the local table holds. */
  private held: string | undefined;

  constructor(
    private readonly name: string,
    private readonly from: string,
    private readonly columns: SourceColumn[],
    private readonly dialect: Dialect,
    private readonly context: JobContext,
  ) {}

  /**
   * `from` may be a query, so any mention of the name counts. A false match only costs the time of copying the rows
   * early.
   */
  isChangedBy(place: WriteLocation): boolean {
    return 'table' in place && this.from.toLowerCase().includes(place.table.toLowerCase());
  }

  async pin(): Promise<void> {
    await this.fetch(undefined);
  }

  async fetch(plan: unknown): Promise<string | undefined> {
    const { name, from, columns, context } = this;
    if (this.held === selectStatement(columns, from) || (plan && scansOf(plan, name).length === 0)) return undefined;
    const read = async (snapshot: Snapshot): Promise<string> => {
      const need: ScanNeeds = (plan ? needOf(plan, name, columns, snapshot) : undefined) ?? { columns };
      const rest = need.where ? `${from} WHERE ${need.where}` : from;
      const statement = selectStatement(need.columns, rest);
      if (!context.explaining && statement !== this.held) {
        const file = context.duckdb.newPath();
        const rows = await spoolRows(snapshot, { columns: need.columns, rest }, file, context.notify);
        await context.duckdb.run(
          `CREATE OR REPLACE TABLE ${name} AS FROM ${name} LIMIT 0; INSERT INTO ${name} BY NAME ${rows}`,
        );
        await rm(file);
        this.held = statement;
      }
      return `${this.dialect.label}: ${statement}`;
    };
    // The local table changes only once all the rows have arrived, so a read is safe to repeat.
    return withRetry(context.retry, () => inSnapshot(this.dialect, context, read));
  }
}

async function inSnapshot<T>(
  dialect: Dialect,
  { retry, duckdb }: JobContext,
  work: (snapshot: Snapshot) => Promise<T>,
): Promise<T> {
  const snapshot = await openSnapshot(dialect);
  const close = (): Promise<void> => snapshot.close();
  retry.signal?.addEventListener('abort', close);
  try {
    return await work(snapshot);
  } catch (error) {
    duckdb.checkStop();
    throw error;
  } finally {
    retry.signal?.removeEventListener('abort', close);
    await close();
  }
}
