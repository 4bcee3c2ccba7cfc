import { randomUUID } from 'node:crypto';
import { EtlError } from '../../../core/errors.js';
import { awaitLock } from '../../../core/retry.js';
import type { Connection } from '../../../db/connection.js';
import type { ConnectionPool } from '../../../db/connection-pool.js';
import { derivedName } from '../../../db/quote.js';
import type { SinkOptions } from '../../sink.js';
import { readState, writeState } from './system-tables.js';

/**
 * Gives a load exclusive use of the tables whose ids it generates or whose schema it infers. An advisory lock makes
 * other loads wait. That lock can be lost with its session, so the load also writes a fencing token to `_etl_state`
 * (`claim_*`), and commits nothing once another load has replaced the token.
 */
export class TableClaims {
  private readonly tables = new Set<string>();
  private readonly token: string;

  constructor(
    private readonly database: ConnectionPool,
    private readonly options: Pick<SinkOptions, 'team' | 'signal' | 'notify'>,
  ) {
    this.token = options.team?.id ?? randomUUID();
  }

  /** Waits for exclusive use of the table and its child tables. The claim lasts until the pool is closed. */
  async claim(table: string): Promise<void> {
    const { database } = this;
    if (!database.dialect.supportsConcurrentWriters) return;
    if (this.tables.has(table)) return this.renew();
    // The leader claims for the whole team.
    if (!this.options.team?.member) {
      // A waiting load holds the first lock, so a daemon that releases the table cannot take it straight back.
      await this.lock(`next for ${table}`, table);
      await this.lock(`table ${table}`, table);
      await database.locks.unlock(`next for ${table}`);
      await database.transaction((connection) => writeState(connection, tokenName(table), this.token));
    }
    this.tables.add(table);
  }

  /** Takes any lost lock again, and throws if another load has claimed a table in the meantime. */
  async renew(): Promise<void> {
    if (await this.database.locks.restore()) await this.database.use((connection) => this.confirm(connection));
  }

  /** Throws if another load has claimed one of the tables. Call it in the transaction that relies on the claims. */
  async confirm(connection: Connection): Promise<void> {
    for (const table of this.tables) {
      if ((await readState(connection, tokenName(table))) === this.token) continue;
      const reason = `this load lost its lock on ${table} with a connection, and another load has used the table since.`;
      throw new EtlError('ETL_CONFLICT', reason, { hint: 'The same command carries on where it stopped.' });
    }
  }

  private lock(name: string, table: string): Promise<void> {
    const { signal, notify } = this.options;
    const onWait = (): void => notify(`Another process is loading into ${table}; waiting for it.`);
    return awaitLock(() => this.database.locks.tryLock(name), signal, onWait);
  }
}

function tokenName(table: string): string {
  return derivedName('claim', table);
}
