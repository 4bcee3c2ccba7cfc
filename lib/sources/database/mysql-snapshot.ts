import type { Socket } from 'node:net';
import driver, { type Connection, type FieldPacket, type RowDataPacket } from 'mysql2';
import type { Cell } from '../../core/copy-text.js';
import { EtlError } from '../../core/errors.js';
import type { Dialect } from '../../sinks/sql/dialect.js';
import type { MysqlConnection } from '../../sinks/sql/mysql/connection.js';
import { classify } from '../../sinks/sql/mysql/errors.js';
import { rowCopier } from './mysql-rows.js';
import { failAsSource, type Page, PageStream, sourceError } from './pages.js';
import { isWhole, selection, type Snapshot, type SourceColumn, type SourceTable } from './source.js';

/** The parts of the driver that give a row's packet before it is parsed. */
interface Packet {
  buffer: Buffer;
  offset: number;
  end: number;
  isEOF(): boolean;
}
type State = (packet: Packet, connection: unknown) => unknown;
type Client = Connection & { stream: Socket };

const enum Flag {
  Unsigned = 32,
  Enum = 256,
  Set = 2048,
}
const BINARY_CHARSET = 63;

const BEGIN = [
  // The server gives up on a client that does not read, as happens while a target is slow.
  'SET net_write_timeout = 86400, sql_select_limit = 18446744073709551615',
  'SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ',
  'START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY',
];

export class MysqlSnapshot implements Snapshot {
  private readonly client: Client;

  constructor(
    readonly dialect: Dialect,
    private readonly connection: MysqlConnection,
  ) {
    this.client = (connection.client as unknown as { connection: Client }).connection;
  }

  async begin(): Promise<void> {
    for (const statement of BEGIN) await this.connection.query(statement).catch(failAsSource);
  }

  async columnsOf(from: string): Promise<SourceColumn[]> {
    const [, fields] = await this.send(`SELECT * FROM ${from} LIMIT 0`);
    return fields.map((field) => columnOf(field, this.dialect.quote(field.name)));
  }

  async describe(table: string): Promise<SourceTable> {
    const columns = await this.connection.query(`SHOW COLUMNS FROM ${table}`).catch(failAsSource);
    const parts = await this.connection.query(`SHOW INDEX FROM ${table}`).catch(failAsSource);
    const indexes = [...new Set(parts.map((part) => part.Key_name))]
      .map((name) => parts.filter((part) => part.Key_name === name))
      .filter((own) => own.every((part) => part.Index_type === 'BTREE' && part.Column_name && !part.Sub_part))
      .map((own) => ({
        columns: own.map((part) => part.Column_name!),
        primary: own[0].Key_name === 'PRIMARY',
        unique: own[0].Non_unique === '0',
      }));
    return { notNull: columns.filter((column) => column.Null === 'NO').map((column) => column.Field!), indexes };
  }

  literal(text: string, column: SourceColumn): string {
    if (column.kind === 'binary') return `X${driver.escape(text.slice(2))}`;
    // In quotes, it might be compared as a float.
    return isWhole(column) && /^-?\d+$/.test(text) ? text : driver.escape(text);
  }

  async query(sql: string): Promise<Cell[][]> {
    const [rows] = await this.send(sql);
    const text = (value: Buffer | string | number): string =>
      Buffer.isBuffer(value) ? `\\x${value.toString('hex')}` : String(value);
    return (rows as (Buffer | string | number | null)[][]).map((row) =>
      row.map((value) => (value === null ? null : text(value))),
    );
  }

  pages(columns: SourceColumn[], rest: string): AsyncIterable<Page> {
    const { client } = this;
    const pages = new PageStream({
      pause: () => client.stream.pause(),
      resume: () => client.stream.resume(),
      cut: () => client.stream.destroy(),
    });
    const command = client.query<RowDataPacket[]>({ sql: selection(columns, rest) }, (error, parsed) => {
      if (error) return pages.endStatement(this.explain(error));
      if (parsed.length === 0) return pages.endStatement();
      pages.endStatement(new EtlError('ETL_INTERNAL', 'this version of mysql2 does not hand over its row packets.'));
    }) as unknown as { row: State };
    // Parsing every cell into a string would take several times as long as all the rest.
    const copy = rowCopier(columns, pages);
    const parse = command.row;
    command.row = function row(packet, connection) {
      if (packet.isEOF()) return parse.call(command, packet, connection);
      copy(packet.buffer, packet.offset, packet.end);
      return row;
    };
    return pages;
  }

  async close(): Promise<void> {
    // A polite end would wait for the statement that is under way.
    const ended = this.connection.close();
    this.client.stream.destroy();
    await ended;
  }

  private send(sql: string): Promise<[unknown, FieldPacket[]]> {
    return this.connection.client
      .query({ sql, rowsAsArray: true })
      .catch((error) => Promise.reject(this.explain(error)));
  }

  private explain(error: unknown): Error {
    return sourceError(classify(error, this.dialect.label)) as Error;
  }
}

function columnOf(field: FieldPacket, quoted: string): SourceColumn {
  const { Types } = driver;
  const { name, columnType: type, decimals, columnLength: length = 0, characterSet } = field;
  const flags = field.flags as number;
  const unsigned = (flags & Flag.Unsigned) !== 0;
  const plain = { name, dimensions: 0, sql: quoted, textSql: quoted, seekable: false };
  switch (type) {
    case Types.TINY:
    case Types.SHORT:
    case Types.INT24:
    case Types.YEAR:
      return { ...plain, kind: 'integer', seekable: type !== Types.YEAR };
    case Types.LONG:
      return { ...plain, kind: unsigned ? 'bigint' : 'integer', seekable: true };
    case Types.LONGLONG:
      return { ...plain, kind: unsigned ? 'unsigned' : 'bigint', seekable: true };
    case Types.DECIMAL:
    case Types.NEWDECIMAL: {
      const precision = length - Number(!unsigned) - Number(decimals > 0);
      return { ...plain, kind: 'decimal', precision, scale: decimals, seekable: decimals === 0 };
    }
    // The server prints a FLOAT with six digits, and a DOUBLE(m, d) with d places, unless they are computed with.
    case Types.FLOAT:
    case Types.DOUBLE:
      return { ...plain, kind: type === Types.FLOAT ? 'real' : 'float', sql: `${quoted} * 1e0` };
    case Types.BIT: {
      const sql = `CAST(${quoted} AS UNSIGNED)`;
      return { ...plain, kind: length === 1 ? 'boolean' : length < 64 ? 'bigint' : 'unsigned', sql, textSql: sql };
    }
    case Types.DATE:
    case Types.NEWDATE:
      return { ...plain, kind: 'date' };
    case Types.DATETIME:
    case Types.TIMESTAMP:
      return { ...plain, kind: 'timestamp', zoned: type === Types.TIMESTAMP };
    case Types.TIME:
    case Types.NULL:
      return { ...plain, kind: 'text' };
  }
  if (type === Types.JSON || field.extendedFormat === 'json') return { ...plain, kind: 'json' };
  // An ENUM is ordered by its number, but compared by its text.
  const seekable = (flags & (Flag.Enum | Flag.Set)) === 0 && type !== Types.GEOMETRY;
  if (characterSet !== BINARY_CHARSET) return { ...plain, kind: 'text', seekable };
  return { ...plain, kind: 'binary', textSql: `HEX(${quoted})`, seekable };
}
