import type { RetryPolicy } from '../core/retry.js';
import type { RowPage } from '../db/row-pages.js';
import type { SourceColumn } from '../db/snapshot.js';
import type { TableCheckpoint } from './checkpoint.js';
import type { ExtractedTable } from './table.js';

/** The rows of one table, to be written to a destination. */
export interface TableTransfer {
  table: ExtractedTable;
  /** In the order of a row's cells, with their final types. */
  columns: SourceColumn[];
  /** The rows replace all the table's data at the destination. */
  replace: boolean;
  previous: TableCheckpoint | undefined;
  pages: AsyncIterable<RowPage>;
  /**
   * The next checkpoint, or undefined if the previous checkpoint still holds. Call this after the last page and before
   * the commit.
   */
  next(): Promise<TableCheckpoint | undefined>;
  retry: RetryPolicy;
}

/** Where tables and their checkpoints go. Only one process at a time extracts a given table. */
export interface Destination {
  /** Names the destination in messages. It holds no password. */
  readonly label: string;
  /** How many tables can be written at once. */
  readonly concurrency: number;
  /** The destination's decimals are at least as wide as the source's. */
  readonly holdsWideDecimals: boolean;
  /** Fails if the destination cannot be reached. */
  open(): Promise<void>;
  /** Finishes or undoes a write of the table that a crash interrupted. */
  recover(table: string, retry: RetryPolicy): Promise<void>;
  checkpoint(table: string): Promise<TableCheckpoint | undefined>;
  /** The column as it must be read for this destination. */
  adapt(column: SourceColumn, table: ExtractedTable): SourceColumn;
  /**
   * Stores the rows and the next checkpoint, in such a way that after any failure the next run leaves each row stored
   * exactly once.
   */
  write(transfer: TableTransfer): Promise<void>;
  close(): Promise<void>;
}
