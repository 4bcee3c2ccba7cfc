import { finished } from 'node:stream/promises';
import type { Client } from 'pg';
import { from as copyFrom } from 'pg-copy-streams';
import type { Cell } from '../../core/copy-text.js';
import { EtlError } from '../../core/errors.js';
import { expectInternal } from '../../core/library-internals.js';
import type { BulkRows, Connection, ResultRow } from '../connection.js';
import type { DatabaseError } from '../errors.js';
import { escapeText } from '../escaped-text.js';
import { isIanaZone, isUtc, type LocalZone } from '../local-zone.js';
import type { PostgresConfig } from './config.js';
import { characterTest } from './encoding.js';
import { classify } from './errors.js';
import { connect } from './login/connect.js';

const SETTINGS = [
  // As in pg_dump, the server's time-outs are turned off: a retry would only run into them again. A time-out that the
  // URL sets is kept.
  `SELECT set_config(name, '0', false) FROM pg_settings WHERE source <> 'client' AND name IN
   ('statement_timeout', 'transaction_timeout', 'idle_session_timeout', 'idle_in_transaction_session_timeout')`,
  "SET TIME ZONE 'UTC'",
  "SET DateStyle = 'ISO, YMD'",
  "SET client_encoding = 'UTF8'",
  "SET default_transaction_isolation = 'read committed'",
  'SET client_min_messages = warning',
  // A merge reads floats back, and must get all their digits.
  'SET extra_float_digits = 3',
  // For a statement that runs once on a batch, JIT compilation takes longer than the statement itself.
  'SET jit = off',
  // Long values compress several times faster with lz4. It is used if the server has it and sets no other method.
  `SELECT set_config(name, 'lz4', false) FROM pg_settings
   WHERE name = 'default_toast_compression' AND source = 'default' AND 'lz4' = ANY (enumvals)`,
  // A client that has vanished must not hold its locks for hours.
  'SET tcp_keepalives_idle = 30',
  'SET tcp_keepalives_interval = 10',
];

const SERVER = `
  SELECT pg_backend_pid() AS pid, current_setting('server_encoding') AS encoding, setting AS zone, source AS zone_source
  FROM pg_settings WHERE name = 'TimeZone'`;

/**
 * What a pinned session sends for each statement that begins or ends a transaction. A COMMIT that fails would end the
 * transaction, so deferred constraints are checked before it.
 */
const PINNED = {
  // The open transaction is not reused, since now() gives the time at which a transaction began.
  BEGIN: 'COMMIT; BEGIN',
  COMMIT: 'SET CONSTRAINTS ALL IMMEDIATE; COMMIT; BEGIN',
  ROLLBACK: 'ROLLBACK; BEGIN',
};

/**
 * Behind a connection pooler the session is pinned: a transaction is open at all times. In transaction mode the pooler
 * would otherwise hand the server's session, with our locks and settings, to another client. When a client leaves in
 * mid-transaction the pooler closes that session, so no locks or settings are left behind.
 */
export class PostgresConnection implements Connection {
  canStore: Connection['canStore'];
  localZone: LocalZone | undefined;
  private pinned = false;
  /** In a pinned session: the caller has sent BEGIN, and has not yet ended that transaction. */
  private callerBegan = false;

  private constructor(
    readonly client: Client,
    private readonly label: string,
  ) {}

  static async open(config: PostgresConfig): Promise<PostgresConnection> {
    const connection = new PostgresConnection(await connect(config), config.label);
    try {
      await connection.setUp();
      return connection;
    } catch (error) {
      await connection.close();
      throw error instanceof EtlError ? error : connection.classify(error);
    }
  }

  async query(sql: string, parameters?: (Cell | number)[]): Promise<ResultRow[]> {
    if (this.pinned && Object.hasOwn(PINNED, sql)) {
      await this.control(sql as keyof typeof PINNED);
      return [];
    }
    let count = 0;
    const text = parameters ? sql.replace(/\?/g, () => `$${++count}`) : sql;
    const values = parameters?.map((value) => (typeof value === 'string' ? escapeText(this, value) : value));
    return (await this.statement(() => this.client.query<ResultRow>(text, values))).rows;
  }

  /** After an error, the rollback restores UTC. */
  async executeInLocalZone(sql: string): Promise<void> {
    const zone = this.client.escapeLiteral(this.localZone!.name);
    await this.query(`SELECT set_config('TimeZone', ${zone}, true); ${sql}; SET LOCAL TIME ZONE 'UTC'`);
  }

  bulk({ table, columns, rows }: BulkRows): Promise<void> {
    const sql = `COPY ${table} (${columns.join(', ')}) FROM STDIN`;
    return this.statement(() => finished(this.client.query(copyFrom(sql)).end(rows)));
  }

  async close(): Promise<void> {
    await this.client.end().catch(() => {});
  }

  classify(cause: unknown): DatabaseError {
    return classify(cause, this.label);
  }

  private async setUp(): Promise<void> {
    const { client } = this;
    expectInternal('processID' in client, 'pg', 'the `processID` of a client');
    const [{ pid, encoding, zone, zone_source }] = (await client.query<ResultRow>(SERVER)).rows;
    this.localZone = localZoneOf(zone!, zone_source === 'client');
    // A pooler invents the process id that a client gets at login, so the id differs from the server's own.
    this.pinned = Number(pid) !== client.processID;
    await client.query((this.pinned ? ['BEGIN', ...SETTINGS, PINNED.COMMIT] : SETTINGS).join('; '));
    this.canStore = await characterTest(encoding!);
  }

  /**
   * Sends one statement. Unless the caller has begun a transaction, the statement commits at once, also in a pinned
   * session.
   */
  private async statement<T>(send: () => Promise<T>): Promise<T> {
    const commits = this.pinned && !this.callerBegan;
    try {
      const result = await send();
      if (commits) await this.client.query(PINNED.COMMIT);
      return result;
    } catch (error) {
      if (commits) await this.client.query(PINNED.ROLLBACK).catch(() => {});
      throw this.classify(error);
    }
  }

  private async control(word: keyof typeof PINNED): Promise<void> {
    this.callerBegan = word === 'BEGIN';
    await this.client.query(PINNED[word]).catch((error: unknown) => Promise.reject(this.classify(error)));
  }
}

function localZoneOf(name: string, isFromUrl: boolean): LocalZone | undefined {
  if (isUtc(name) || name === 'GMT') return undefined;
  const isKnown = isIanaZone(name);
  const parameter = `options=-cTimeZone%3D${isKnown ? name : 'AREA/CITY'}`;
  return { name, parameter, requested: isFromUrl && isKnown ? name : undefined };
}
