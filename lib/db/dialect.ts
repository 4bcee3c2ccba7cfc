import type { ColumnSchema, TableSchema } from '../core/schema.js';
import type { Connection } from './connection.js';
import type { Snapshot } from './snapshot.js';
import type { Dependent, StoredColumn, StoredTable } from './stored-table.js';
import type { StoredType } from './stored-type.js';

export type ColumnAssignment = [column: string, expression: string];

/**
 * Everything that differs between databases, as capabilities and methods. All other code is written once, and never
 * asks which database it has. The names of tables and columns are passed already quoted, except to `serial` and
 * `describe`.
 */
export interface Dialect extends Capabilities {
  /** The kind of database, for messages and for comparing two dialects. To branch, add a capability instead. */
  readonly name: string;
  /** Names the database in messages, locks and what is stored. It holds no password. */
  readonly label: string;
  /** Names the target in summaries and metrics, if the URL chooses one of several in the database. */
  readonly targetLabel?: string;

  connect(notify: (message: string) => void): Promise<Connection>;
  /** Takes back a connection that holds no lock, for `connect` to reuse. Without this method, the caller closes it. */
  keep?(connection: Connection): void;
  /** Connects, and begins a read-only transaction. Only a database with this method can be a source. */
  openSnapshot?(): Promise<Snapshot>;
  /** Resolves with undefined if the table does not exist. */
  describe(connection: Connection, table: string): Promise<StoredTable | undefined>;
  /** The views and foreign keys that use a table, as far as the user may see them. The name is not quoted. */
  dependents(connection: Connection, table: string): Promise<Dependent[]>;

  /** Takes a named lock that lasts as long as the session. A database that only one process can open needs no locks. */
  tryLock?(connection: Connection, name: string): Promise<boolean>;
  unlock?(connection: Connection, name: string): Promise<void>;
  /** Whether any session holds the lock, for any target in this database. */
  isLocked?(connection: Connection, name: string): Promise<boolean>;
  /** Absent if the database has no sessions of other processes. */
  readonly sessions?: SessionSql;
  /** How a job reaches the tables of a server by schema. Absent if the database is `attachable`. */
  readonly schemas?: SchemaSql;
  /** An expression for the name of the schema in which tables are created. */
  readonly currentSchema: string;
  /** The statement after which the session sees only the tables of this schema, whose name is not quoted yet. */
  enterSchema(schema: string): string;

  quote(name: string): string;
  /** A database without `commentOnColumn` has the column's comment in its type. */
  columnType(column: ColumnSchema, table: TableSchema): string;
  /** The statement that gives a column this comment. It stays when the column's type changes. */
  commentOnColumn?(table: string, column: string, comment: string): string;
  /** The type and default of an auto-increment id, and any statements for before the table is created and after it is dropped. */
  serial(table: string): { type: string; before?: string; drop?: string };
  /** The statements that create a table with `comment` on it. `keyless` says that `body` has no primary key. */
  createTable(table: string, body: string, comment: string, keyless?: boolean): string[];
  /** The statements that create an empty table without a key, with the columns of the query `shape`. */
  createTableAs(table: string, shape: string): string[];
  /** The statements that leave an empty temporary table with the columns of the query `shape`. */
  emptyTemporary(table: string, shape: string): string[];
  /**
   * The statements that, inside a transaction, put `replacement` in the place of `table` in one step. They may use the
   * name `spare` meanwhile.
   */
  replaceTable(table: string, replacement: string, spare: string): string[];
  /** The part of ALTER TABLE that gives a column a wider type. Without this method, the table is rebuilt. */
  retype?(column: string, type: string, required: boolean): string;
  /**
   * Adds a foreign key that holds by construction. `restore` runs after `add`, even if `add` fails. `validate` runs
   * later, in parallel with that of other tables. Without this method, the database gets no foreign keys.
   */
  addForeignKey?(table: string, name: string, clause: string): { add: string[]; restore?: string; validate?: string };

  /** `UPDATE`, joined to a `source` that has the alias `s`. The table has the alias `t`. */
  updateFrom(table: string, source: string, match: string, assignments: ColumnAssignment[]): string;
  /** Deletes the rows whose `columns` equal the `sourceColumns` of a row in `source`. */
  deleteMatching(table: string, columns: string[], source: string, sourceColumns: string[]): string;
  /** An expression for the exact text of a column's value. An array is given as JSON. */
  readAsText(column: string, stored: StoredColumn): string;
  /** What to PARTITION BY so that exactly the rows that are equal in these columns go together. Default: the columns. */
  partitionKey?(columns: string[], typeOf: (column: string) => StoredType | undefined): string[];
  /** The clause after the columns of an INSERT that allows a value for an auto-increment column. */
  readonly overridingIdentity?: string;
  /** The statement that makes a transaction check deferred constraints at each statement, and not at the commit. */
  readonly checkAtOnce?: string;
  /** An expression that lets the current transaction commit without waiting for the disk. */
  readonly asynchronousCommit?: string;
}

/** What a database can do, and its limits. An optional flag is false when it is absent. */
interface Capabilities {
  /** Other sessions and processes can write at the same time: the database is a server, and not a file. */
  readonly supportsConcurrentWriters: boolean;
  /** A transaction can roll back to a savepoint after an error. */
  readonly supportsSavepoints: boolean;
  /** The tables that etl-stream creates get the indexes that their columns ask for, besides the primary key. */
  readonly getsSecondaryIndexes: boolean;
  /** Adding the primary key after the load is faster than maintaining it during the load. */
  readonly defersKeys: boolean;
  /** A foreign key is checked at each row, and not at the end of the statement. */
  readonly checksEachRow?: boolean;
  /** A DDL statement commits the open transaction. */
  readonly ddlCommits?: boolean;
  /** A job's DuckDB can ATTACH the target, and so reads and writes its tables in place. */
  readonly attachable?: boolean;
  /** A boolean must be written as 1 or 0. */
  readonly booleansAreNumbers?: boolean;
  /** Its decimals are at least as wide as those of any other database. */
  readonly hasUnlimitedDecimals?: boolean;
  /** A date before Christ must be written `0044-03-15 (BC)`. The database takes `0044-03-15 BC` for the year 44 AD. */
  readonly needsEraInParentheses?: boolean;
  /** The two characters around the items of an array. A database without arrays stores a list as JSON. */
  readonly arrayBrackets?: string;
  readonly maxNameBytes: number;
  /** The names of the columns that every table has by itself. */
  readonly reservedColumns?: string[];
  /** The most bytes in an index entry, where the types of the columns do not limit them. */
  readonly maxIndexBytes?: number;
  /**
   * The most columns in a table, the bytes of a row that fit in one page, and the most of those bytes that one text
   * column takes. Absent if the limits are too high to matter.
   */
  readonly rowLimit?: { columns: number; bytes: number; textBytes: number };
}

/** The statements that find and end the sessions on a server. */
interface SessionSql {
  /** Selects the `id` of the current session. */
  selectOwnId: string;
  /** Selects the `id` of every session in the current database. */
  selectAllIds: string;
  terminate(id: number): string;
}

interface SchemaSql {
  /**
   * The end of a query on `information_schema.tables`: a condition for the schemas that are searched for a table
   * without one, and any ORDER BY that puts them in the order of the search.
   */
  onSearchPath: string;
  /** The statement that makes the session look for tables, and create them, in this schema. */
  use(schema: string): string;
  /** The statement that creates the schema unless it exists. Without this method, the schema must exist already. */
  create?(schema: string): string;
}
