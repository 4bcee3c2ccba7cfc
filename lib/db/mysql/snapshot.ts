import type { Socket } from 'node:net';
import driver, { type FieldPacket, type RowDataPacket } from 'mysql2';
import type { Cell } from '../../core/copy-text.js';
import type { ResultRow } from '../connection.js';
import type { Dialect } from '../dialect.js';
import { failAsSource, sourceError } from '../errors.js';
import { PageStream, type RowPage } from '../row-pages.js';
import {
  beginSnapshot,
  isWhole,
  selectStatement,
  type Snapshot,
  type SourceColumn,
  type SourceTable,
} from '../snapshot.js';
import type { MysqlConnection } from './connection.js';
import { classify } from './errors.js';
import { socketOf } from './login/connect.js';
import { sourceColumn } from './snapshot-columns.js';
import { rowCopier } from './snapshot-rows.js';
import { JSON_COMMENT } from './types.js';

/** A row's packet before it is parsed. This type and `State` are private parts of mysql2. */
interface Packet {
  buffer: Buffer;
  offset: number;
  end: number;
  isEOF(): boolean;
}
/** A state of a query handles one packet, and returns the state for the next packet. */
type State = (packet: Packet, connection: unknown) => unknown;

const ROW_STATE = 'the `row` state of a query';
const OUT_OF_SORT_MEMORY = 1038;
/** Twice the largest value that a server can hold. */
const LARGEST_SORT_BUFFER = 2 ** 31;

const BEGIN = [
  // The server gives up on a client that does not read, as happens while a target is slow.
  'SET net_write_timeout = 86400',
  // Pages are read in the order of a key, so a sort must compare the whole of the longest key that an index can have.
  'SET max_sort_length = 32768',
  'SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ',
  'START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY',
];

export class MysqlSnapshot implements Snapshot {
  readonly hasFiveDigitYears = false;
  private readonly socket: Socket;

  private constructor(
    readonly dialect: Dialect,
    private readonly connection: MysqlConnection,
  ) {
    this.socket = socketOf(connection.driverConnection);
  }

  static async open(dialect: Dialect, connect: () => Promise<MysqlConnection>): Promise<Snapshot> {
    return new MysqlSnapshot(dialect, await beginSnapshot(connect(), BEGIN));
  }

  async columnsOf(from: string, invisible: string[] = []): Promise<SourceColumn[]> {
    const [, fields] = await this.send(
      `SELECT ${['*', ...invisible.map(this.dialect.quote)].join(', ')} FROM ${from} LIMIT 0`,
    );
    const columns = [];
    for (const field of fields) {
      const column = sourceColumn(field, this.dialect.quote(field.name));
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
    // A whole number in quotes might be compared as a float.
    return isWhole(column) && /^-?\d+$/.test(text) ? text : driver.escape(text);
  }

  /** MySQL uses no index for `(a, b) > (1, 2)`, so this writes `(a > 1) OR (a = 1 AND b > 2)`. */
  rowsAfter(columns: string[], literals: string[]): string {
    const equalities = columns.map((column, index) => `${column} = ${literals[index]}`);
    return columns
      .map((column, index) => [...equalities.slice(0, index), `${column} > ${literals[index]}`])
      .map((conditions) => `(${conditions.join(' AND ')})`)
      .join(' OR ');
  }

  asNumbers({ name }: SourceColumn): string {
    return this.dialect.quote(name);
  }

  isInvalidDate(column: string): string {
    return `COALESCE(DAYOFMONTH(${column}) NOT BETWEEN 1 AND DAYOFMONTH(LAST_DAY(${column})), TRUE)`;
  }

  adaptColumn(column: SourceColumn): SourceColumn {
    return column;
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
        // A sort ends before the first row is sent, so the retry repeats no row.
        if (!isOutOfSortMemory(error) || !(await this.growSortBuffer())) throw error;
      }
    }
  }

  async close(): Promise<void> {
    // Closing the connection normally would wait for the statement that is under way.
    const ended = this.connection.close();
    this.socket.destroy();
    await ended;
  }

  /** Whether the field is a `longtext` column that a load or a job created for JSON. */
  private async holdsJson({ columnType, schema, orgTable, orgName }: FieldPacket): Promise<boolean> {
    if (columnType !== driver.Types.BLOB || !orgTable) return false;
    const sql = `SELECT 1 FROM information_schema.columns
      WHERE table_schema = ? AND table_name = ? AND column_name = ? AND column_comment = ?`;
    return (
      (await this.connection.query(sql, [schema!, orgTable, orgName, JSON_COMMENT]).catch(failAsSource)).length > 0
    );
  }

  /**
   * MySQL sorts whole rows, JSON included. The buffer uses the server's memory, so it grows only as far as is needed.
   * Returns false if it cannot grow any more.
   */
  private async growSortBuffer(): Promise<boolean> {
    const [[size]] = await this.query('SELECT @@sort_buffer_size');
    if (Number(size) >= LARGEST_SORT_BUFFER) return false;
    await this.connection.query(`SET sort_buffer_size = ${4 * Number(size)}`).catch(failAsSource);
    return true;
  }

  private stream(columns: SourceColumn[], rest: string): PageStream {
    const pages = new PageStream(this.socket);
    const sql = selectStatement(columns, rest);
    const command = this.connection.driverConnection.query<RowDataPacket[]>({ sql }, (error, parsedRows) => {
      if (error) pages.endStatement(this.explain(error));
      else if (pages.checkInternal(parsedRows.length === 0, 'mysql2', ROW_STATE)) pages.endStatement();
    }) as unknown as { row: State };

    // The driver's `row` state parses every cell into a string, which would take several times as long as all the rest.
    const parseRow = command.row;
    if (!pages.checkInternal(typeof parseRow === 'function', 'mysql2', ROW_STATE)) return pages;
    const copy = rowCopier(columns, pages);
    const copyRow: State = (packet, connection) => {
      if (packet.isEOF()) return parseRow.call(command, packet, connection);
      copy(packet.buffer, packet.offset, packet.end);
      return copyRow;
    };
    // Only the first packet is checked.
    command.row = (packet, connection) => {
      const isUsable = pages.checkInternal(isPacket(packet), 'mysql2', 'the packet of a row');
      return (isUsable ? copyRow : parseRow).call(command, packet, connection);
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
    return sourceError(classify(error, this.dialect.label));
  }
}

function isPacket({ buffer, offset, end, isEOF }: Partial<Packet>): boolean {
  return Buffer.isBuffer(buffer) && typeof offset === 'number' && typeof end === 'number' && isEOF !== undefined;
}

function isOutOfSortMemory(error: unknown): boolean {
  if (!(error instanceof Error)) return false;
  return ('errno' in error && error.errno === OUT_OF_SORT_MEMORY) || isOutOfSortMemory(error.cause);
}
