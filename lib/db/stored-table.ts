/** What introspection finds out about an existing table. */
import type { StoredType } from './stored-type.js';

export interface StoredColumn {
  name: string;
  type: StoredType;
  /** The type as the database writes it, for messages and DDL. Decide by `type`. */
  sqlType: string;
  nullable: boolean;
  /** The database supplies a value when a row has none. */
  defaulted: boolean;
  /** The name of the column's collation, if that treats some different strings as equal. */
  looseCollation?: string;
  /** The column has a text type, but etl-stream created it for JSON. */
  holdsJson?: boolean;
  /** For JSON that does not keep every number: finds the first that it would alter. */
  alteredNumber?: (json: string) => string | undefined;
  /** A new row may bring a value for it, but no update may change that. */
  immutable?: boolean;
}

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

/** The hidden primary key that a table without one gets, on a server that demands one. */
export const ROW_ID = '_etl_row_id';
