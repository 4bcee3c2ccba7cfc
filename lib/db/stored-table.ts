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
  /** Set for a JSON type that does not keep every number. Returns the first number that the column would alter. */
  alteredNumber?: (json: string) => string | undefined;
  /** An INSERT may set the column, but no UPDATE may change it. */
  immutable?: boolean;
  /** The database computes the column from the others, and no statement may set it. */
  generated?: boolean;
}

export interface Constraint {
  name: string;
  columns: string[];
}

export interface StoredTable {
  columns: StoredColumn[];
  /** The primary key and the unique indexes. An index on an expression, or a partial index, has no columns. */
  uniques: Constraint[];
  primaryKey?: string[];
  checks: (Constraint & { expression: string })[];
  foreignKeys: (Constraint & { parent: string; parentSql: string; parentColumns: string[] })[];
  indexes: string[];
  /** Whether a trigger or a rule may act on new rows. Absent if the dialect does not look that up. */
  triggers?: boolean;
  /** Row-level security applies, so rows can go in only by INSERT. */
  rowSecurity?: boolean;
  /** Set if replication forbids updates and deletes because the table has no key: the statement that allows them. */
  allowChanges?: string;
  /** The table's schema, if new tables are created in a different schema. */
  otherSchema?: string;
  comment: string;
}

/** A view, or with `foreignKey` a table, that uses another table. */
export interface Dependent {
  name: string;
  foreignKey?: string;
  /** The table's quoted name, if the foreign key deletes or changes its rows when their parent is deleted. */
  cascadesTo?: string;
}

/** The hidden primary key that a keyless table gets, on a server that demands a primary key. */
export const ROW_ID = '_etl_row_id';
