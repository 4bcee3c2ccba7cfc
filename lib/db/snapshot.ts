import type { Cell } from '../core/copy-text.js';
import type { Dialect } from './dialect.js';
import type { RowPage } from './row-pages.js';

/** `unsigned` has 64 bits, `real` is a float of 32 and `float` one of 64. What has no other kind is `text`. */
export type Kind =
  | 'text'
  | 'integer'
  | 'bigint'
  | 'unsigned'
  | 'decimal'
  | 'real'
  | 'float'
  | 'boolean'
  | 'date'
  | 'timestamp'
  | 'json'
  | 'binary';

/** A column of a query. Its cells are as the engine's are, and binary ones are `\x` and hexadecimal digits. */
export interface SourceColumn {
  name: string;
  kind: Kind;
  precision?: number;
  scale?: number;
  zoned?: boolean;
  /** Of an array, whose cell is JSON with a text for each item. Otherwise 0. */
  dimensions: number;
  /** The SQL that selects it, and the SQL that selects it as a text. */
  sql: string;
  textSql: string;
  /** Comparing it with its own cell finds the same value, and agrees with its order. */
  seekable: boolean;
}

export interface SourceIndex {
  columns: string[];
  primary: boolean;
  /** It holds for all the rows, and for the whole of their values. */
  unique: boolean;
}

export interface SourceTable {
  /** The columns that `SELECT *` leaves out. */
  invisible: string[];
  notNull: string[];
  indexes: SourceIndex[];
}

/** A read-only session that sees the database as it was at one moment. It runs one statement at a time. */
export interface Snapshot {
  readonly dialect: Dialect;
  /** `from` is whatever may follow FROM: a quoted table, or a query in parentheses with an alias. Invisible columns come only by name. */
  columnsOf(from: string, invisible?: string[]): Promise<SourceColumn[]>;
  /** `table` is quoted. A view has no indexes, and no column that is known not to be NULL. */
  describe(table: string): Promise<SourceTable>;
  literal(text: string, column: SourceColumn): string;
  /** For small results. */
  query(sql: string): Promise<Cell[][]>;
  /** Streams `SELECT columns FROM rest` at the pace of the caller. Leaving it early ends the session. */
  pages(columns: SourceColumn[], rest: string): AsyncIterable<RowPage>;
  /** Also ends a statement that is under way, which then fails. */
  close(): Promise<void>;
}

export function isWhole({ kind, scale, dimensions }: SourceColumn): boolean {
  return dimensions === 0 && (['integer', 'bigint', 'unsigned'].includes(kind) || (kind === 'decimal' && scale === 0));
}

export function isTemporal({ kind, dimensions }: SourceColumn): boolean {
  return dimensions === 0 && (kind === 'date' || kind === 'timestamp');
}

export function selectAsText({ name, textSql }: SourceColumn): SourceColumn {
  return { name, kind: 'text', dimensions: 0, sql: textSql, textSql, seekable: false };
}

export function selection(columns: SourceColumn[], rest: string): string {
  return `SELECT ${columns.map(({ sql }) => sql).join(', ')} FROM ${rest}`;
}
