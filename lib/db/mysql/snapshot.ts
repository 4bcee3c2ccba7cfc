import type { Socket } from 'node:net';
import driver, { type Connection, type FieldPacket, type RowDataPacket } from 'mysql2';
import type { Cell } from '../../core/copy-text.js';
import { EtlError } from '../../core/errors.js';
import type { ResultRow } from '../connection.js';
import type { Dialect } from '../dialect.js';
import type { MysqlConnection } from './connection.js';
import { classify } from './errors.js';
import { JSON_COMMENT } from './introspect.js';
import { rowCopier } from './snapshot-rows.js';
import { failAsSource, PageStream, type RowPage, sourceError } from '../row-pages.js';
import { isWhole, selection, type Snapshot, type SourceColumn, type SourceTable } from '../snapshot.js';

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
const OUT_OF_SORT_MEMORY = 1038;
/** Twice the largest value that a server can hold. */
const LARGEST_SORT_BUFFER = 2 ** 31;

const BEGIN = [
  // The server gives up on a client that does not read, as happens while a target is slow.
  'SET net_write_timeout = 86400',
  // Pages follow a key, so a sort must see the whole of the longest that an index can have.
  'SET max_sort_length = 32768',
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

  async columnsOf(from: string, invisible: string[] = []): Promise<SourceColumn[]> {
    const [, fields] = await this.send(
      `SELECT ${['*', ...invisible.map(this.dialect.quote)].join(', ')} FROM ${from} LIMIT 0`,
    );
    const columns = [];
    for (const field of fields) {
      const column = columnOf(field, this.dialect.quote(field.name));
      columns.push((await this.holdsJson(field)) ? { ...column, kind: 'json' as const, seekable: false } : column);
    }
    return columns;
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
    const namesOf = (rows: ResultRow[]): string[] => rows.map((column) => column.Field!);
    return {
      invisible: namesOf(columns.filter((column) => column.Extra?.includes('INVISIBLE'))),
      notNull: namesOf(columns.filter((column) => column.Null === 'NO')),
      indexes,
    };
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

  async *pages(columns: SourceColumn[], rest: string): AsyncIterable<RowPage> {
    for (;;) {
      try {
        return yield* this.stream(columns, rest);
      } catch (error) {
        // A sort ends before the first row is sent, so no row comes twice.
        if (!isOutOfSortMemory(error) || !(await this.growSortBuffer())) throw error;
      }
    }
  }

  async close(): Promise<void> {
    // A polite end would wait for the statement that is under way.
    const ended = this.connection.close();
    this.client.stream.destroy();
    await ended;
  }

  /** Whether it is a `longtext` that a load or a job created for JSON. */
  private async holdsJson({ columnType, schema, orgTable, orgName }: FieldPacket): Promise<boolean> {
    if (columnType !== driver.Types.BLOB || !orgTable) return false;
    const sql = `SELECT 1 FROM information_schema.columns
      WHERE table_schema = ? AND table_name = ? AND column_name = ? AND column_comment = ?`;
    return (
      (await this.connection.query(sql, [schema!, orgTable, orgName, JSON_COMMENT]).catch(failAsSource)).length > 0
    );
  }

  /** MySQL sorts whole rows, JSON included. The buffer is the server's memory, so it grows only as far as is needed. */
  private async growSortBuffer(): Promise<boolean> {
    const [[size]] = await this.query('SELECT @@sort_buffer_size');
    if (Number(size) >= LARGEST_SORT_BUFFER) return false;
    await this.connection.query(`SET sort_buffer_size = ${4 * Number(size)}`).catch(failAsSource);
    return true;
  }

  private stream(columns: SourceColumn[], rest: string): PageStream {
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

  private async send(sql: string): Promise<[unknown, FieldPacket[]]> {
    try {
      return await this.connection.client.query({ sql, rowsAsArray: true });
    } catch (error) {
      if (isOutOfSortMemory(error) && (await this.growSortBuffer())) return this.send(sql);
      throw this.explain(error);
    }
  }

  private explain(error: unknown): Error {
    return sourceError(classify(error, this.dialect.label)) as Error;
  }
}

function isOutOfSortMemory(error: unknown): boolean {
  if (!(error instanceof Error)) return false;
  return ('errno' in error && error.errno === OUT_OF_SORT_MEMORY) || isOutOfSortMemory(error.cause);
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
