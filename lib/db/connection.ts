import type { Cell } from '../core/copy-text.js';
import type { LocalZone } from './local-zone.js';
import type { StoredColumn } from './stored-table.js';

/** Every value is the string that the database prints for it. */
export type ResultRow = Record<string, Cell>;

/** Rows in the format of `copy-text.ts`, with the quoted names of their table and columns. */
export interface BulkRows {
  table: string;
  columns: string[];
  rows: Buffer;
  count: number;
  /** For each column, whether its cells are bytes in hexadecimal. */
  binary?: boolean[];
  /** The stored columns for the first of `columns`, if they are known. */
  stored?: StoredColumn[];
}

/** One session. Every error that it throws is a classified EtlError. */
export interface Connection {
  /** The most bytes that one row may have, where that is limited. */
  readonly largestRow?: number;
  /**
   * Set if the database's encoding lacks some characters. It may return false for a character that the database does
   * have.
   */
  readonly canStore?: (character: string) => boolean;
  /** Absent if the database's zone is UTC, and the URL names no other. */
  readonly localZone?: LocalZone;
  /**
   * `?` stands for a parameter, but only if `parameters` is given, because other statements may hold users' names with
   * a `?`. Parameters are for etl-stream's own strings, and are escaped as `escaped-text.ts` describes. For a
   * transaction, send the plain statements `BEGIN`, and `COMMIT` or `ROLLBACK`.
   */
  query(sql: string, parameters?: (Cell | number)[]): Promise<ResultRow[]>;
  /** Runs a statement of a transaction in `localZone`. */
  executeInLocalZone?(sql: string): Promise<void>;
  /** Inserts all the rows unaltered, or throws. */
  bulk(load: BulkRows): Promise<void>;
  /** Upserts without a staging table, if the database can. An empty `updated` leaves existing rows unchanged. */
  upsert?(load: BulkRows, updated: string[]): Promise<void>;
  close(): Promise<void>;
}
