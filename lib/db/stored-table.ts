/** What introspection finds out about an existing table. */
import type { LocalZone } from './local-zone.js';
import type { StoredType } from './stored-type.js';

export interface StoredColumn {
  name: string;
  type: StoredType;
  /** The type as the database writes it, for messages and DDL. Decide by `type`. */
  sqlType: string;
  nullable: boolean;
  /** The database supplies a value when a row has none. */
  defaulted: boolean;
  /** That value, if it is a constant. */
  defaultValue?: string;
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
  /** Gives the column its default, and does not notice the values that statements give. */
  sequence?: Sequence;
}

export interface Sequence {
  name: string;
  /** `past` is the statement that makes the next value higher than `id`. Absent if the session cannot do that. */
  advance?: { maximum: bigint; past(id: bigint): string };
}

export interface Constraint {
  name: string;
  columns: string[];
}

/** A unique index on `columns` that covers only the rows for which `condition`, which reads `reads`, is true. */
export interface PartialIndex {
  columns: string[];
  condition: string;
  reads: string[];
}

export interface StoredTable {
  columns: StoredColumn[];
  /** The primary key and the unique indexes. An index on an expression, or a partial index, has no columns. */
  uniques: (Constraint & { partial?: PartialIndex })[];
  /** With `refusal`, the check stands for another rule, such as the bounds of partitions, and this describes it. */
  checks: (Constraint & { expression: string; refusal?: string })[];
  primaryKey?: string[];
  foreignKeys: (Constraint & { parent: string; parentSql: string; parentColumns: string[] })[];
  indexes: string[];
  /** Whether a trigger or a rule may act on new rows. Absent if the dialect does not look that up. */
  triggers?: boolean;
  /** Row-level security applies, so rows can go in only by INSERT. */
  rowSecurity?: boolean;
  /** It is a view, whose rows can go in only by INSERT. */
  isView?: boolean;
  /** The database's zone for this login, unless that is UTC. */
  zone?: LocalZone;
  /** The zone is not UTC, and a default or a trigger may store the local time. */
  readsLocalTime?: boolean;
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

/** `expression` is true for the rows that some partition takes. */
export function partitionCheck(columns: string[], expression: string): StoredTable['checks'][number] {
  return { name: 'partitions', columns, expression, refusal: 'is in no partition of' };
}

/** The hidden primary key that a keyless table gets, on a server that demands a primary key. */
export const ROW_ID = '_etl_row_id';
