import { Readable } from 'node:stream';
import type { Connection as DriverConnection } from 'mysql2';
import type { Connection as Client, QueryOptions, ResultSetHeader } from 'mysql2/promise';
import type { Cell } from '../../core/copy-text.js';
import { formatCount } from '../../core/errors.js';
import type { BulkRows, Connection, ResultRow } from '../connection.js';
import { isUtc, type LocalZone } from '../local-zone.js';
import type { MysqlConfig } from './config.js';
import { classify, refusal } from './errors.js';
import { connect } from './login/connect.js';
import { type MysqlServer, setUpSession, USE_UTC } from './session.js';
import { literalsOf, valueLists } from './values.js';

/** Warnings that say nothing about the data: VALUES() is deprecated, or a statement is unsafe to replicate as text. */
const HARMLESS = ['1287', '1592'];
const STATEMENT_BYTES = 1024 * 1024;
const INFILE_PACKET_BYTES = 256 * 1024;
/** Room in a packet for what the protocol adds to a statement. */
const PACKET_MARGIN_BYTES = 64;

export class MysqlConnection implements Connection {
  /** Set by `open`. */
  server!: MysqlServer;
  localZone: LocalZone | undefined;
  /** The promise API of `driverConnection`. */
  readonly client: Client;

  private constructor(
    readonly driverConnection: DriverConnection,
    private readonly label: string,
  ) {
    this.client = driverConnection.promise();
  }

  static async open(config: MysqlConfig, notify: (message: string) => void): Promise<MysqlConnection> {
    const connection = new MysqlConnection(await connect(config), config.label);
    try {
      connection.server = await setUpSession(connection);
    } catch (error) {
      await connection.close();
      throw error;
    }
    connection.localZone = localZoneOf(connection.server.zone.name, config.timeZone);
    if (!connection.server.localInfile)
      notify('The server has local_infile off, so rows go in as batched INSERTs, which is slower.');
    return connection;
  }

  get largestRow(): number | undefined {
    return this.server.localInfile ? undefined : this.server.maxPacket;
  }

  async query(sql: string, parameters?: (Cell | number)[]): Promise<ResultRow[]> {
    const result = await this.send({ sql, values: parameters });
    if (!Array.isArray(result)) return [];
    return (result as Record<string, string | number | Buffer | null>[]).map((row) =>
      Object.fromEntries(Object.entries(row).map(([name, value]) => [name, value?.toString() ?? null])),
    );
  }

  /**
   * The statement runs at the zone's present offset. The server copies a TIMESTAMP by its local time, so in the zone
   * itself it would confuse the two hours at which the clocks go back.
   */
  async executeInLocalZone(sql: string): Promise<void> {
    const offset = "TIME_FORMAT(TIMEDIFF(CONVERT_TZ(NOW(), '+00:00', ?), NOW()), '%H:%i')";
    await this.query(`SET time_zone = REPLACE(CONCAT('+', ${offset}), '+-', '-')`, [this.server.zone.setting]);
    try {
      await this.query(sql);
    } finally {
      await this.query(`SET ${USE_UTC}`);
    }
  }

  async bulk(load: BulkRows): Promise<void> {
    if (!this.server.localInfile || literalsOf(load).some((literal) => literal !== 'text'))
      return this.insert(load, '');
    const { table, columns, rows, count } = load;
    const size = Math.min(INFILE_PACKET_BYTES, this.server.maxPacket >> 1);
    const packets = Array.from({ length: Math.ceil(rows.length / size) }, (_, n) =>
      rows.subarray(n * size, (n + 1) * size),
    );
    // LOCAL turns errors into warnings, and skips or alters the row, so `write` checks the warnings. The server is sent
    // these rows whatever file it asks for.
    const result = await this.write({
      sql: `LOAD DATA LOCAL INFILE 'rows' INTO TABLE ${table} CHARACTER SET utf8mb4 (${columns.join(', ')})`,
      infileStreamFactory: () => Readable.from(packets),
    });
    if (result.affectedRows !== count) throw refusal(0, `${table} took ${result.affectedRows} of ${count} rows.`);
  }

  upsert(load: BulkRows, updated: string[]): Promise<void> {
    const [first] = load.columns;
    const assignments = updated.map((column) => `${column} = VALUES(${column})`).join(', ');
    return this.insert(load, ` ON DUPLICATE KEY UPDATE ${assignments || `${first} = ${first}`}`);
  }

  async close(): Promise<void> {
    await this.client.end().catch(() => this.client.destroy());
  }

  private async insert(load: BulkRows, suffix: string): Promise<void> {
    const { table, columns, rows } = load;
    const prefix = `INSERT INTO ${table} (${columns.join(', ')}) VALUES `;
    const room = this.server.maxPacket - Buffer.byteLength(prefix + suffix) - PACKET_MARGIN_BYTES;
    for (const values of valueLists(rows, Math.min(STATEMENT_BYTES, room >> 1), literalsOf(load))) {
      // The server would drop the connection rather than refuse an oversized statement.
      if (values.length > room) {
        throw refusal(
          0,
          `a row of ${table} is larger than the server's max_allowed_packet of ${formatCount(this.server.maxPacket)} bytes.`,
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

/** The server often knows its zone only by an abbreviation, which says nothing about summer time. */
function localZoneOf(name: string, requested: string | undefined): LocalZone | undefined {
  if (isUtc(name) && requested === undefined) return undefined;
  return { name, requested, parameter: `time-zone=${name.includes('/') ? name : 'AREA/CITY'}` };
}
