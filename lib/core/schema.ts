import type { Spelling } from './spelling.js';

export const COLUMN_TYPES = [
  'text',
  'integer',
  'bigint',
  'decimal',
  'float',
  'boolean',
  'date',
  'timestamp',
  'json',
] as const;

export type ColumnType = (typeof COLUMN_TYPES)[number];

export interface ValueType {
  type: ColumnType;
  /** The maximum length of a text value, in characters. */
  length?: number;
  precision?: number;
  /** Without a precision, the maximum number of decimal places. */
  scale?: number;
  /** The timestamp is an instant, held in UTC, and not a local date and time. */
  zoned?: boolean;
  /** Set for a column read from a database: a 32-bit float, or binary data written as `\x` and hexadecimal digits. */
  native?: 'real' | 'binary';
  /** Set for a user's column: a pattern for the values that it holds beyond those of `type`. */
  verbatim?: string;
  /** Set for a user's column of instants in a database that is not in UTC. `zone` is for times without an offset. */
  instants?: { zone?: string };
}

export const MERGE_RULES = ['distinct', 'first', 'last', 'firstNonNull', 'min', 'max', 'count', 'sum'] as const;

export type MergeRule = (typeof MERGE_RULES)[number];

export interface Reference {
  table: string;
  column: string;
  /** The index of `column` in the key of `table`. */
  keyIndex: number;
  /** The value is the key or the id of a row that the same record writes, so the reference holds by construction. */
  copied: boolean;
  /** Another column always has the same value, and its foreign key serves both. */
  redundant?: boolean;
}

/** Rows hold a name in this column, which the sink replaces with the `id` of the row whose `column` has that name. */
export interface Lookup {
  table: string;
  column: string;
  id: string;
}

export interface ColumnSchema extends ValueType {
  name: string;
  required: boolean;
  /** The position of the column in a table that etl-stream creates. The cells of a row are in a different order. */
  position: number;
  index?: boolean;
  reference?: Reference;
  lookup?: Lookup;
  /**
   * The name of a table with generated ids. The cell holds the index, from 0, of a row of that table within its record,
   * and the sink turns the index into an id.
   */
  serial?: string;
  spelling?: Spelling;
  /** How an inferred column's values are read, as in its ValueShape, so that a refused widening can be taken back. */
  reading?: { notation?: string; convention?: string; nulls?: string[] };
  /** The cell is a list of values of the column's type, in the format of `lists.ts`. */
  list?: boolean;
  /** The column's rule in a merging table. The default is the table's `keep`. For `count`, a row's cell is 1 or 0. */
  merge?: MergeRule;
  /** The column links a record to the open row of the table `serial`, if the record lies in that table's element. */
  enclosing?: { document: string; section: string };
  /**
   * The column names the section of each record of this document. `earlier` is the value for the rows that were loaded
   * before there was a second section.
   */
  sectionIn?: { document: string; root: string; earlier: string };
  /** The column holds the text between the children of an element, so each part of the element adds to its end. */
  appends?: boolean;
  /** The column holds the position of an enclosing element that has no table. It is 0 until that element repeats. */
  isPosition?: boolean;
  /** No text has had more characters than this. Unlike `length`, it grows with the data, and rejects nothing. */
  width?: number;
  comment?: string;
}

/** Ties the rows of a table to their owner: the one row that the same record writes to a keyed table. */
export interface Owner {
  table: string;
  /** These columns hold the owner's `ownerColumns`: its key, or its id. */
  columns: string[];
  ownerColumns: string[];
  /** A new version of the owner deletes the rows of the old version. */
  replace: boolean;
}

/**
 * When an element starts to repeat, it gets its own table. This says how to fill that table from the rows that were
 * loaded while the element was single.
 */
export interface Backfill {
  /** The table whose rows contained the element. */
  from: string;
  fromIsRoot: boolean;
  /**
   * A row had the element if any of these columns is not NULL. `into` is the column of the new table that takes the
   * value. With `linked`, the column refers to the `_id` of an entity, and the value is in that entity's column.
   */
  sources: { table: string; column: string; into?: string; linked?: { table: string; column: string } }[];
  /**
   * The tables nested in the element. In each, `column` is the new reference to the element's table, and `from` is the
   * existing reference to the table that contained the element.
   */
  relinks: { table: string; column: string; from: string }[];
}

/** A stored format: targets keep this as JSON, along with the types that it contains. Do not rename the properties. */
export interface TableSchema {
  name: string;
  /** In the order of a row's cells: the key comes first. */
  columns: ColumnSchema[];
  key: string[];
  keep: 'first' | 'last';
  /** This is the table for the record itself. */
  main: boolean;
  owner?: Owner;
  /** The table was inferred, so its types may widen. */
  inferred?: boolean;
  backfill?: Backfill;
  /** Only in a stored definition: the backfill from the table with this name is done. */
  backfilledFrom?: string;
  /** The table holds what lies outside the records of the kind of document with this id. */
  document?: string;
  /** The table holds entities, with a row for each version. This column has their id in the input. */
  entityId?: string;
  /** Rows with the same key are merged into one row, by the columns' merge rules. */
  merging?: boolean;
  /**
   * The name of a merging table. This table then holds the identities of the records that were merged into that table.
   */
  identitiesOf?: string;
}

export const WRITE_MODES = ['append', 'upsert', 'overwrite'] as const;
export const ERROR_MODES = ['quarantine', 'permissive', 'drop', 'fail'] as const;
export const EVOLVE_MODES = ['add', 'rescue', 'fail'] as const;

export type WriteMode = (typeof WRITE_MODES)[number];
export type ErrorMode = (typeof ERROR_MODES)[number];
export type Evolve = (typeof EVOLVE_MODES)[number];

export function columnNames(table: TableSchema): string[] {
  return table.columns.map((column) => column.name);
}

export function cellIndex(table: TableSchema, column: string): number {
  return table.columns.findIndex(({ name }) => name === column);
}

/** Whether merging the same row twice would change the column twice. */
export function isAdditive({ merge }: ColumnSchema): boolean {
  return merge === 'count' || merge === 'sum';
}

/** The column that holds the table's own generated ids. */
export function serialOf(table: TableSchema): ColumnSchema | undefined {
  return table.columns.find(({ serial }) => serial === table.name);
}

export function primaryKeyOf(table: TableSchema): string[] {
  const serial = serialOf(table);
  return table.key.length === 0 && serial ? [serial.name] : table.key;
}

/** Whether type `a` holds values that `b` does not. Covers only the ways in which inferred types widen. */
export function isWider(a: ColumnSchema, b: ColumnSchema): boolean {
  if (a.type === b.type) return (a.scale ?? 0) > (b.scale ?? 0) || (a.width ?? Infinity) > (b.width ?? Infinity);
  return !(
    b.type === 'text' ||
    (a.type === 'bigint' && b.type === 'decimal') ||
    (a.type === 'date' && b.type === 'timestamp')
  );
}
