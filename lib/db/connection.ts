import type { Cell } from '../core/copy-text.js';
import type { StoredColumn } from './stored-table.js';

/** Every value comes back as the database's own text for it. */
export type ResultRow = Record<string, Cell>;

/** Rows in the format of `copy-text.ts`, with the SQL names of where they go. */
export interface BulkRows {
  table: string;
  columns: string[];
  rows: Buffer;
  count: number;
  /** For each column, whether its cells are the digits of bytes. */
  binary?: boolean[];
  /** The first columns as they are stored, where that is known. */
  stored?: StoredColumn[];
}

/** One session. Every error that it throws is a classified EtlError. */
export interface Connection {
  /** The most bytes that one row may have, where that is limited. */
  readonly largestRow?: number;
  /** Set where the database's encoding lacks some characters. It may deny one that the database has. */
  readonly canStore?: (character: string) => boolean;
  /**
   * `?` stands for a parameter, but only where there are any: other statements may hold users' names. Parameters are
   * for our own texts, and are escaped as `escaped-text.ts` says. A transaction is the plain statements `BEGIN`, and
   * `COMMIT` or `ROLLBACK`.
   */
  query(sql: string, parameters?: (Cell | number)[]): Promise<ResultRow[]>;
  /** Inserts all the rows unaltered, or throws. */
  bulk(load: BulkRows): Promise<void>;
  /** Upserts without a staging table, where the database can. `updated` is empty if stored rows are to stay. */
  upsert?(load: BulkRows, updated: string[]): Promise<void>;
  close(): Promise<void>;
}
