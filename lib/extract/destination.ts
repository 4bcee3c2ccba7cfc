import type { RetryPolicy } from '../core/retry.js';
import type { RowPage } from '../db/row-pages.js';
import type { SourceColumn } from '../db/snapshot.js';
import type { TableCheckpoint } from './checkpoint.js';
import type { ExtractedTable } from './table.js';

/** The rows of one table on their way. */
export interface TableTransfer {
  table: ExtractedTable;
  /** In the order of the cells, with their types settled. */
  columns: SourceColumn[];
  /** They take the place of all the data that is there. */
  replace: boolean;
  previous: TableCheckpoint | undefined;
  pages: AsyncIterable<RowPage>;
  /** Call it after the last page and before the commit. Undefined says that the previous checkpoint still holds. */
  next(): Promise<TableCheckpoint | undefined>;
  retry: RetryPolicy;
}

/** Where tables and their checkpoints go. Only one process at a time has a table. */
export interface Destination {
  /** Names it in messages. It holds no password. */
  readonly label: string;
  /** How many tables it can take at once. */
  readonly concurrency: number;
  /** Its decimals are at least as wide as the source's. */
  readonly holdsWideDecimals: boolean;
  /** Fails if it is out of reach. */
  open(): Promise<void>;
  /** Finishes or undoes what a crash has left of the table. */
  recover(table: string, retry: RetryPolicy): Promise<void>;
  checkpoint(table: string): Promise<TableCheckpoint | undefined>;
  /** The column as it must be read for this destination. */
  adapt(column: SourceColumn, table: ExtractedTable): SourceColumn;
  /** Stores the rows and the next checkpoint, so that after any failure the next run leaves each row there once. */
  write(transfer: TableTransfer): Promise<void>;
  close(): Promise<void>;
}
