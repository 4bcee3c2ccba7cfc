import { EtlError, hasKind } from '../../core/errors.js';
import { awaitLock } from '../../core/retry.js';
import type { Connection, Dialect, Row, StoredTable } from './dialect.js';

/** The connections to one target. A lost one is thrown away, and the next use makes a new one. */
export class Database {
  private readonly idle: Connection[] = [];
  /** Holds the locks that last for a whole load, and does nothing else. */
  private lockHolder: Connection | undefined;
  private locks: string[] = [];

  constructor(
    readonly dialect: Dialect,
    readonly notify: (message: string) => void,
    /** Ends the waiting for the schema lock. */
    private readonly signal?: AbortSignal,
  ) {}

  async use<T>(work: (connection: Connection) => Promise<T>): Promise<T> {
    const connection = this.idle.pop() ?? (await this.dialect.connect(this.notify));
    try {
      const result = await work(connection);
      this.idle.push(connection);
      return result;
    } catch (error) {
      // The others have most likely gone the same way.
      if (isLost(error)) await Promise.all([connection, ...this.idle.splice(0)].map((lost) => lost.close()));
      else this.idle.push(connection);
      throw error;
    }
  }

  query(sql: string, parameters?: Parameters<Connection['query']>[1]): Promise<Row[]> {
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

  async tryLock(name: string): Promise<boolean> {
    if (!this.dialect.tryLock) return true;
    this.lockHolder ??= await this.dialect.connect(this.notify);
    try {
      const taken = await this.dialect.tryLock(this.lockHolder, name);
      if (taken) this.locks.push(name);
      return taken;
    } catch (error) {
      await this.lockHolder.close();
      [this.lockHolder, this.locks] = [undefined, []];
      throw error;
    }
  }

  async unlock(name: string): Promise<void> {
    if (!this.locks.includes(name)) return;
    this.locks.splice(this.locks.indexOf(name), 1);
    try {
      await this.dialect.unlock?.(this.lockHolder!, name);
    } catch (error) {
      if (!isLost(error)) throw error;
    }
  }

  async close(): Promise<void> {
    const { keep } = this.dialect;
    if (keep) for (const name of [...this.locks]) await this.unlock(name);
    const connections = [...this.idle.splice(0), ...(this.lockHolder ? [this.lockHolder] : [])];
    [this.lockHolder, this.locks] = [undefined, []];
    await Promise.all(connections.map(async (connection) => (keep ? keep(connection) : connection.close())));
  }
}

export async function inTransaction<T>(connection: Connection, work: () => Promise<T>): Promise<T> {
  await connection.query('BEGIN');
  try {
    const result = await work();
    await connection.query('COMMIT');
    return result;
  } catch (error) {
    // A failed COMMIT leaves no transaction to roll back; only a lost connection says more than the first error.
    await connection.query('ROLLBACK').catch((second: unknown) => {
      if (isLost(second) && (hasKind(error, 'record') || !(error instanceof EtlError))) throw second;
    });
    throw error;
  }
}

function isLost(error: unknown): boolean {
  return error instanceof EtlError && error.code === 'ETL_CONNECTION';
}
