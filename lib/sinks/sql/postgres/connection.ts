import { finished } from 'node:stream/promises';
import type { Client, ClientConfig, CustomTypesConfig } from 'pg';
import { from as copyFrom } from 'pg-copy-streams';
import type { Cell } from '../../../core/copy-text.js';
import { type ErrorCode, messageOf, systemCode } from '../../../core/errors.js';
import { type Connection, DatabaseError, type Load, type Row } from '../dialect.js';
import { pg } from './driver.js';
import { LendingSocket } from './socket.js';

const SETTINGS = [
  "SET TIME ZONE 'UTC'",
  "SET DateStyle = 'ISO, YMD'",
  "SET client_encoding = 'UTF8'",
  "SET default_transaction_isolation = 'read committed'",
  'SET client_min_messages = warning',
  // Compiling a statement that runs once on a batch takes longer than running it.
  'SET jit = off',
  // Long values compress several times faster with lz4, unless the server lacks it or is set otherwise.
  `SELECT set_config(name, 'lz4', false) FROM pg_settings
   WHERE name = 'default_toast_compression' AND source = 'default' AND 'lz4' = ANY (enumvals)`,
  // A client that has vanished must not hold its locks for hours.
  'SET tcp_keepalives_idle = 30',
  'SET tcp_keepalives_interval = 10',
];

const CODES: [sqlState: RegExp, code: ErrorCode][] = [
  [/^(22|23|P0001|54000|44000)/, 'ETL_REFUSED'],
  [/^(40001|40P01|55P03|57014)/, 'ETL_CONTENTION'],
  [/^(08|57P0|53300|25P03|25006)/, 'ETL_CONNECTION'],
  [/^(28|42501)/, 'ETL_ACCESS'],
  [/^53100/, 'ETL_DISK_FULL'],
];

const asText = {
  getTypeParser:
    () =>
    (text: string): string =>
      text,
} as CustomTypesConfig;

export class PostgresConnection implements Connection {
  private constructor(
    readonly client: Client,
    private readonly label: string,
  ) {}

  static async open(config: ClientConfig, label: string): Promise<PostgresConnection> {
    const defaults = {
      fallback_application_name: 'etl-stream',
      keepAlive: true,
      keepAliveInitialDelayMillis: 10_000,
      connectionTimeoutMillis: 15_000,
      stream: (): LendingSocket => new LendingSocket(),
    };
    const client = new pg.Client({ ...defaults, ...config, types: asText });
    // An idle connection that drops is noticed at its next use.
    client.on('error', () => {});
    const connection = new PostgresConnection(client, label);
    try {
      await client.connect();
      await client.query(SETTINGS.join('; '));
      return connection;
    } catch (error) {
      await connection.close();
      throw connection.classify(error);
    }
  }

  async query(sql: string, parameters?: (Cell | number)[]): Promise<Row[]> {
    let count = 0;
    try {
      return (await this.client.query<Row>(parameters ? sql.replace(/\?/g, () => `$${++count}`) : sql, parameters))
        .rows;
    } catch (error) {
      throw this.classify(error);
    }
  }

  async bulk({ table, columns, rows }: Load): Promise<void> {
    try {
      await finished(this.client.query(copyFrom(`COPY ${table} (${columns.join(', ')}) FROM STDIN`)).end(rows));
    } catch (error) {
      throw this.classify(error);
    }
  }

  async close(): Promise<void> {
    await this.client.end().catch(() => {});
  }

  classify(cause: unknown): DatabaseError {
    if (!(cause instanceof pg.DatabaseError)) {
      const refusal = /password|SASL|SSL|certificate/i.test(messageOf(cause)) && !/^E[A-Z]+$/.test(systemCode(cause));
      const hint = refusal ? { hint: 'Check the password, and sslmode and sslrootcert in the URL.' } : {};
      return new DatabaseError(refusal ? 'ETL_ACCESS' : 'ETL_CONNECTION', `${this.label}: ${messageOf(cause)}.`, {
        cause,
        ...hint,
      });
    }
    const state = cause.code ?? '';
    const code = CODES.find(([pattern]) => pattern.test(state))?.[1] ?? 'ETL_TARGET';
    const about = state === '23505' ? 'duplicate key' : state === '42P01' ? 'missing table' : undefined;
    const column = /, column ([^:]+):/.exec(cause.where ?? '')?.[1];
    const detail = `${cause.message}${column ? ` (column ${column})` : ''}.${cause.detail ? ` ${cause.detail.slice(0, 300)}` : ''}`;
    return new DatabaseError(code, code === 'ETL_REFUSED' ? detail : `${this.label}: ${detail}`, { cause }, about);
  }
}
