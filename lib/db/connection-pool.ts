import { EtlError, hasKind } from '../core/errors.js';
import { awaitLock } from '../core/retry.js';
import type { Connection, ResultRow } from './connection.js';
import type { Dialect } from './dialect.js';
import { SessionLocks } from './session-locks.js';
import type { StoredTable } from './stored-table.js';

/** The connections to one target. A lost connection is discarded, and the next use opens a new connection. */
export class ConnectionPool {
  private readonly idle: Connection[] = [];
  readonly locks: SessionLocks;

  constructor(
    readonly dialect: Dialect,
    readonly notify: (message: string) => void,
    /** Ends the wait for the schema lock. */
    private readonly signal?: AbortSignal,
  ) {
    this.locks = new SessionLocks(dialect, notify);
  }

  async use<T>(work: (connection: Connection) => Promise<T>): Promise<T> {
    const connection = this.idle.pop() ?? (await this.dialect.connect(this.notify));
    try {
      const result = await work(connection);
      this.idle.push(connection);
      return result;
    } catch (error) {
      // When one connection is lost, the idle connections are most likely lost too.
      if (isLost(error)) await Promise.all([connection, ...this.idle.splice(0)].map((lost) => lost.close()));
      else this.idle.push(connection);
      throw error;
    }
  }

  query(sql: string, parameters?: Parameters<Connection['query']>[1]): Promise<ResultRow[]> {
    return this.use((connection) => connection.query(sql, parameters));
  }

  describe(table: string): Promise<StoredTable | undefined> {
    return this.use((connection) => this.dialect.describe(connection, table));
  }

  transaction<T>(work: (connection: Connection) => Promise<T>): Promise<T> {
    return this.use((connection) => inTransaction(connection, () => work(connection)));
  }

  /** Runs `work` while no other etl-stream changes this target's tables. */
  withSchemaLock<T>(work: (connection: Connection) => Promise<T>): Promise<T> {
    return this.use(async (connection) => {
      const onWait = (): void =>
        this.notify(`Another process is changing tables in ${this.dialect.label}; waiting for it.`);
      await awaitLock(async () => this.dialect.tryLock?.(connection, 'schema') ?? true, this.signal, onWait);
      try {
        return await work(connection);
      } finally {
        await this.dialect.unlock?.(connection, 'schema');
      }
    });
  }

  async close(): Promise<void> {
    const { keep } = this.dialect;
    const idle = this.idle.splice(0).map(async (connection) => (keep ? keep(connection) : connection.close()));
    await Promise.all([this.locks.close(), ...idle]);
  }
}

export async function inTransaction<T>(connection: Connection, work: () => Promise<T>): Promise<T> {
  await connection.query('BEGIN');
  try {
    const result = await work();
    await connection.query('COMMIT');
    return result;
  } catch (error) {
    // After a failed COMMIT the ROLLBACK fails too, so its error is usually ignored. A lost connection is the
    // exception: it is reported in place of a rejected record or an unclassified error, so that the caller retries.
    await connection.query('ROLLBACK').catch((rollbackError: unknown) => {
      if (isLost(rollbackError) && (hasKind(error, 'record') || !(error instanceof EtlError))) throw rollbackError;
    });
    throw error;
  }
}

function isLost(error: unknown): boolean {
  return error instanceof EtlError && error.code === 'ETL_CONNECTION';
}
