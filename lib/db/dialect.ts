import type { ColumnSchema, TableSchema } from '../core/schema.js';
import type { Connection } from './connection.js';
import type { StoredTable } from './stored-table.js';

export type ColumnAssignment = [column: string, expression: string];

/** What differs between databases. Everything else about SQL targets is written once. */
export interface Dialect {
  readonly name: 'postgres' | 'mysql' | 'duckdb';
  readonly label: string;
  /** It is a server that other sessions and processes can write to at the same time, and not a file. */
  readonly supportsConcurrentWriters: boolean;
  /** A transaction can roll back to a savepoint after an error. */
  readonly supportsSavepoints: boolean;
  /** An expression that lets the current transaction commit without waiting for the disk. */
  readonly asynchronousCommit?: string;
  /** Adding the primary key after the load is faster than keeping it up. */
  readonly defersKeys: boolean;
  readonly maxNameBytes: number;
  /** The most bytes in an index entry, where the types of the columns do not limit them. */
  readonly maxIndexBytes?: number;
  /** What stands around the items of an array. Without arrays, a list is JSON. */
  readonly arrayBrackets?: string;
  connect(notify: (message: string) => void): Promise<Connection>;
  /** Takes back a connection that holds no lock, for `connect` to give out again. Without this, it is closed. */
  keep?(connection: Connection): void;
  quote(name: string): string;
  columnType(column: ColumnSchema, table: TableSchema): string;
  /** The type and default of an id that the database counts up, and any statement that must come first. */
  serial(table: string): { type: string; before?: string };
  /** The statements that create a table and leave `comment` on it. `keyless` says that `body` has no primary key. */
  createTable(table: string, body: string, comment: string, keyless?: boolean): string[];
  /** The statements that create an empty table without a key, with the columns of the query `shape`. */
  createTableAs(table: string, shape: string): string[];
  describe(connection: Connection, table: string): Promise<StoredTable | undefined>;
  /** `UPDATE`, joined to a `source` that has the alias `s`. The table has the alias `t`. */
  updateFrom(table: string, source: string, match: string, assignments: ColumnAssignment[]): string;
  /** Deletes the rows whose `columns` equal the `sourceColumns` of a row in `source`. */
  deleteMatching(table: string, columns: string[], source: string, sourceColumns: string[]): string;
  /** The part of ALTER TABLE that gives a column a wider type. Without this, the table is built anew. */
  retype?(column: string, type: string, required: boolean): string;
  /** The statements that leave an empty temporary table with the columns of the query `shape`. */
  emptyTemporary(table: string, shape: string): string[];
  /** What to PARTITION BY so that exactly the rows that are equal in these columns go together. Default: the columns. */
  partitionKey?(columns: string[]): string[];
  /** What follows the columns of an INSERT, so that it may set a column that the database counts up. */
  readonly overridingIdentity?: string;
  /** Makes a transaction check its constraints at each statement, where they might wait for the commit. */
  readonly checkAtOnce?: string;
  /**
   * Adds a foreign key that holds by construction. `restore` follows `add` even if that fails; `validate` runs
   * later, beside the others. Without this, the database gets no foreign keys.
   */
  addForeignKey?(table: string, name: string, clause: string): { add: string[]; restore?: string; validate?: string };
  /** A lock that lasts as long as the session. A database with one process needs none. */
  tryLock?(connection: Connection, name: string): Promise<boolean>;
  unlock?(connection: Connection, name: string): Promise<void>;
  isLocked?(connection: Connection, name: string): Promise<boolean>;
}
