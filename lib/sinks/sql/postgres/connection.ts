import { finished } from 'node:stream/promises';
import type { Client } from 'pg';
import { from as copyFrom } from 'pg-copy-streams';
import type { Cell } from '../../../core/copy-text.js';
import type { Connection, DatabaseError, Load, Row } from '../dialect.js';
import type { PostgresConfig } from './config.js';
import { connect } from './connect.js';
import { classify } from './errors.js';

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

export class PostgresConnection implements Connection {
  private constructor(
    readonly client: Client,
    private readonly label: string,
  ) {}

  static async open(config: PostgresConfig): Promise<PostgresConnection> {
    const client = await connect(config);
    const connection = new PostgresConnection(client, config.label);
    try {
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
    return classify(cause, this.label);
  }
}
