import { Readable } from 'node:stream';
import type { Connection as Client, QueryOptions, ResultSetHeader } from 'mysql2/promise';
import type { Cell } from '../../../core/copy-text.js';
import { formatCount } from '../../../core/errors.js';
import type { Connection, Load, Row } from '../dialect.js';
import type { MysqlConfig } from './config.js';
import { connect } from './connect.js';
import { classify, refusal } from './errors.js';
import { valueLists } from './values.js';

const SETTINGS = `SET NAMES utf8mb4, time_zone = '+00:00', autocommit = 1, sql_notes = 1,
  sql_mode = 'STRICT_ALL_TABLES,NO_ZERO_DATE,NO_ZERO_IN_DATE,NO_AUTO_VALUE_ON_ZERO,NO_ENGINE_SUBSTITUTION'`;

/** Warnings that say nothing about the data: VALUES() is deprecated, or a statement is unsafe to replicate as text. */
const HARMLESS = ['1287', '1592'];
const STATEMENT_BYTES = 1024 * 1024;

export class MysqlConnection implements Connection {
  /** The server, as the dialect needs to know it. */
  mariadb = false;
  private localInfile = false;
  private maxPacket = 0;

  private constructor(
    readonly client: Client,
    private readonly label: string,
  ) {}

  static async open(config: MysqlConfig, notify: (message: string) => void): Promise<MysqlConnection> {
    const connection = new MysqlConnection(await connect(config), config.label);
    try {
      await connection.query(SETTINGS);
      // A look-up must see the rows that another load committed while this one waited for its turn.
      await connection.query('SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED');
      const [server] = await connection.query(
        'SELECT VERSION() AS version, @@local_infile AS loads, @@max_allowed_packet AS packet',
      );
      connection.mariadb = server.version!.includes('MariaDB');
      connection.localInfile = server.loads === '1';
      connection.maxPacket = Number(server.packet);
    } catch (error) {
      await connection.close();
      throw error;
    }
    if (!connection.localInfile)
      notify('The server has local_infile off, so rows go in as batched INSERTs, which is slower.');
    return connection;
  }

  get largestRow(): number | undefined {
    return this.localInfile ? undefined : this.maxPacket;
  }

  async query(sql: string, parameters?: (Cell | number)[]): Promise<Row[]> {
    const result = await this.send({ sql, values: parameters });
    if (!Array.isArray(result)) return [];
    return (result as Record<string, string | number | Buffer | null>[]).map((row) =>
      Object.fromEntries(Object.entries(row).map(([name, value]) => [name, value?.toString() ?? null])),
    );
  }

  async bulk(load: Load): Promise<void> {
    if (!this.localInfile || load.binary?.includes(true)) return this.insert(load, '');
    const { table, columns, rows, count } = load;
    const size = Math.min(256 * 1024, this.maxPacket >> 1);
    const packets = Array.from({ length: Math.ceil(rows.length / size) }, (_, n) =>
      rows.subarray(n * size, (n + 1) * size),
    );
    // LOCAL turns errors into warnings, and skips or alters the row. Whatever file the server asks for, it gets the rows.
    const result = await this.write({
      sql: `LOAD DATA LOCAL INFILE 'rows' INTO TABLE ${table} CHARACTER SET utf8mb4 (${columns.join(', ')})`,
      infileStreamFactory: () => Readable.from(packets),
    });
    if (result.affectedRows !== count) throw refusal(0, `${table} took ${result.affectedRows} of ${count} rows.`);
  }

  upsert(load: Load, updated: string[]): Promise<void> {
    const [first] = load.columns;
    const assignments = updated.map((column) => `${column} = VALUES(${column})`).join(', ');
    return this.insert(load, ` ON DUPLICATE KEY UPDATE ${assignments || `${first} = ${first}`}`);
  }

  async close(): Promise<void> {
    await this.client.end().catch(() => this.client.destroy());
  }

  private async insert({ table, columns, rows, binary }: Load, suffix: string): Promise<void> {
    const prefix = `INSERT INTO ${table} (${columns.join(', ')}) VALUES `;
    const room = this.maxPacket - Buffer.byteLength(prefix + suffix) - 64;
    for (const values of valueLists(rows, Math.min(STATEMENT_BYTES, room >> 1), binary)) {
      // The server would drop the connection rather than refuse it.
      if (values.length > room) {
        throw refusal(
          0,
          `a row of ${table} is larger than the server's max_allowed_packet of ${formatCount(this.maxPacket)} bytes.`,
        );
      }
      await this.write({ sql: prefix + values.toString() + suffix });
    }
  }

  private async write(statement: QueryOptions): Promise<ResultSetHeader> {
    const result = (await this.send(statement)) as ResultSetHeader;
    if (result.warningStatus === 0) return result;
    const warning = (await this.query('SHOW WARNINGS')).find(({ Code }) => !HARMLESS.includes(Code!));
    if (warning) throw refusal(Number(warning.Code), `${warning.Message}.`);
    return result;
  }

  private async send(statement: QueryOptions): Promise<unknown> {
    try {
      return (await this.client.query(statement))[0];
    } catch (error) {
      throw classify(error, this.label);
    }
  }
}
