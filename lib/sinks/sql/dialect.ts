import type { Cell } from '../../core/copy-text.js';
import { EtlError, type ErrorCode } from '../../core/errors.js';
import type { ColumnSchema, TableSchema } from '../../core/schema.js';

/** Every value comes back as the database's own text for it. */
export type Row = Record<string, Cell>;

/** Rows in the format of `copy-text.ts`, with the SQL names of where they go. */
export interface Load {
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
  query(sql: string, parameters?: (Cell | number)[]): Promise<Row[]>;
  /** Inserts all the rows unaltered, or throws. */
  bulk(load: Load): Promise<void>;
  /** Upserts without a staging table, where the database can. `updated` is empty if stored rows are to stay. */
  upsert?(load: Load, updated: string[]): Promise<void>;
  close(): Promise<void>;
}

export interface StoredColumn {
  name: string;
  /** The type as the database writes it. */
  sqlType: string;
  nullable: boolean;
  /** The database gives it a value when a row does not. */
  defaulted: boolean;
  /** Its collation takes some different texts to be equal. */
  looseCollation?: string;
  /** It holds an unsigned number of this many bits, but would take a text for the bits themselves. */
  bits?: number;
  /** The places that it keeps, where the type does not show them. */
  scale?: number;
  /** It is of a text type, but we created it for JSON. */
  holdsJson?: boolean;
  /** For JSON that does not keep every number: finds the first that it would alter. */
  alteredNumber?: (json: string) => string | undefined;
  /** A new row may bring a value for it, but no update may change that. */
  immutable?: boolean;
}

export type Assignment = [column: string, expression: string];

export interface Constraint {
  name: string;
  columns: string[];
}

export interface StoredTable {
  columns: StoredColumn[];
  /** The primary key and unique indexes. One on an expression or a part of the rows has no columns. */
  uniques: Constraint[];
  checks: (Constraint & { expression: string })[];
  foreignKeys: (Constraint & { parent: string; parentSql: string; parentColumns: string[] })[];
  indexes: string[];
  /** Whether a trigger or a rule may act on new rows. Absent where that is not looked up. */
  triggers?: boolean;
  /** Row-level security applies, so rows can go in only by INSERT. */
  rowSecurity?: boolean;
  /** The statement that lets its rows be updated and deleted, where replication forbids that for want of a key. */
  allowChanges?: string;
  /** Its schema, if that is not the one in which new tables are created. */
  otherSchema?: string;
  comment: string;
}

/** What differs between databases. Everything else about SQL targets is written once. */
export interface Dialect {
  readonly name: 'postgres' | 'mysql' | 'duckdb';
  readonly label: string;
  /** Several sessions may write at once, and a transaction can roll back to a savepoint. */
  readonly server: boolean;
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
  updateFrom(table: string, source: string, match: string, assignments: Assignment[]): string;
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

/** An error from a database, with what the batch writer needs to know to get past it. */
export class DatabaseError extends EtlError {
  constructor(
    code: ErrorCode,
    reason: string,
    details: { cause?: unknown; hint?: string },
    readonly about?: 'duplicate key' | 'missing table',
  ) {
    super(code, reason, { hint: HINTS[code], ...details });
  }
}

const HINTS: Partial<Record<ErrorCode, string>> = {
  ETL_CONNECTION: 'Check that the server is up, and the host and port. The same command carries on where it stopped.',
  ETL_ACCESS: 'Check the user, the password and the grants.',
  ETL_DISK_FULL: 'Free some space; the same command carries on where it stopped.',
};

/** The hidden primary key that a table without one gets, on a server that demands one. */
export const ROW_ID = '_etl_row_id';

export function quoteStandard(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** A text as a literal, for DuckDB. */
export function quoteText(text: string): string {
  const quoted = `'${text.replaceAll("'", "''")}'`;
  return text.includes('\0') ? `(${quoted.replaceAll('\0', "' || chr(0) || '")})` : quoted;
}

export function updateFromStandard(table: string, source: string, match: string, assignments: Assignment[]): string {
  return `UPDATE ${table} AS t SET ${assignments.map((pair) => pair.join(' = ')).join(', ')} FROM ${source} s WHERE ${match}`;
}

export function deleteMatchingStandard(
  table: string,
  columns: string[],
  source: string,
  sourceColumns: string[],
): string {
  const match = columns.map((column, index) => `t.${column} = s.${sourceColumns[index]}`);
  return `DELETE FROM ${table} t USING ${source} s WHERE ${match.join(' AND ')}`;
}

export function createTableStandard(table: string, body: string, comment: string): string[] {
  return [`CREATE TABLE ${table} (\n${body}\n)`, `COMMENT ON TABLE ${table} IS '${comment}'`];
}

export function createTableAsStandard(table: string, shape: string): string[] {
  return [`CREATE TABLE ${table} AS ${shape}`];
}

export function parseTargetUrl(target: string): URL {
  const url = URL.canParse(target) ? new URL(target) : undefined;
  // An @ past the host means that a password has ended early, and the rest of it would show in messages.
  if (url && !/@/.test(url.pathname + url.hash + [...url.searchParams.keys()].join())) return url;
  throw new EtlError('ETL_USAGE', 'the URL of the target cannot be read.', {
    hint: 'Write it as scheme://user:password@host:port/database, with / ? # and % in the password percent-encoded.',
  });
}
