/** The contract for reading a database as a source. */
import type { Cell } from '../core/copy-text.js';
import type { ColumnType, ValueType } from '../core/schema.js';
import type { Connection } from './connection.js';
import type { Dialect } from './dialect.js';
import { failAsSource } from './errors.js';
import type { RowPage } from './row-pages.js';

/**
 * etl-stream's own column types, and three that Parquet and jobs keep apart from them: `real` is a float of 32 bits,
 * `binary` is bytes, and `unsigned` is an unsigned integer of 64 bits. A type that fits none of these is `text`.
 */
export type SourceKind = ColumnType | NonNullable<ValueType['native']> | 'unsigned';

/** A column of a query. Its cells are in the format of `copy-text.ts`, and binary cells are `\x` and hex digits. */
export interface SourceColumn extends Pick<ValueType, 'precision' | 'scale' | 'zoned'> {
  name: string;
  kind: SourceKind;
  /** The dimensions of an array, or 0 for any other column. An array's cell is JSON, with a string for each item. */
  dimensions: number;
  /** The expression that selects the column. */
  sql: string;
  /** The expression that selects the column as text. */
  textSql: string;
  /** The column can be a key for paging: a cell, written as a literal, equals its stored value and sorts like it. */
  seekable: boolean;
  /** The database cannot compare the column with a number, although it is read as one. Postgres's `money` is such. */
  refusesNumberLiterals?: boolean;
}

export interface SourceIndex {
  columns: string[];
  primary: boolean;
  /** The index is unique over all the rows, and over the whole of their values. */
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
  /**
   * `from` is whatever may follow FROM: a quoted table, or a query in parentheses with an alias. Invisible columns are
   * included only if `invisible` lists them.
   */
  columnsOf(from: string, invisible?: string[]): Promise<SourceColumn[]>;
  /** `table` is quoted. A view has no indexes, and no column that is known not to be NULL. */
  describe(table: string): Promise<SourceTable>;
  /** For small results. */
  query(sql: string): Promise<Cell[][]>;
  /** Streams `SELECT columns FROM rest` at the pace of the caller. Leaving the loop early ends the session. */
  pages(columns: SourceColumn[], rest: string): AsyncIterable<RowPage>;
  /** Also ends a statement that is under way, which then fails. */
  close(): Promise<void>;

  /** A cell of the column as an SQL literal. */
  literal(text: string, column: SourceColumn): string;
  /** A condition, which an index can serve, for the rows that sort after `literals` in the quoted `columns`. */
  rowsAfter(columns: string[], literals: string[]): string;
  /** An expression for the values of a decimal column, fit for arithmetic. An array gives a row for each item. */
  asNumbers(column: SourceColumn): string;
  /** An expression for the number of dimensions of each value. Only a database with arrays has this method. */
  dimensionsOf?(column: SourceColumn): string;
  /**
   * A condition for the rows whose date in the quoted `column` is read as NULL, such as 2020-00-15. Only a database that
   * can store such dates has this method.
   */
  isInvalidDate?(column: string): string;
  /** The database can store dates after the year 9999. */
  readonly hasFiveDigitYears: boolean;
  /** The column, selected so that the database `target` reads its cells correctly. */
  adaptColumn(column: SourceColumn, target: Dialect): SourceColumn;
}

/** Runs the statements that begin a snapshot on a new connection, and closes the connection if one fails. */
export async function beginSnapshot<C extends Connection>(connecting: Promise<C>, statements: string[]): Promise<C> {
  const connection = await connecting.catch(failAsSource);
  try {
    for (const statement of statements) await connection.query(statement);
    return connection;
  } catch (error) {
    await connection.close();
    return failAsSource(error);
  }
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

/** `rest` is everything after FROM. */
export function selectStatement(columns: SourceColumn[], rest: string): string {
  return `SELECT ${columns.map(({ sql }) => sql).join(', ')} FROM ${rest}`;
}
