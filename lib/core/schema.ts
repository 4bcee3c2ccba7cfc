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
  /** The most characters that a text may have. */
  length?: number;
  precision?: number;
  scale?: number;
  /** A timestamp that is an instant, held in UTC, rather than a reading of some clock. */
  zoned?: boolean;
}

export interface Reference {
  table: string;
  column: string;
  /** The place of `column` in the key of `table`. */
  keyIndex: number;
  /** The value is copied from a row that the same record writes, so the reference holds by construction. */
  copied: boolean;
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
  /** The place of the column in a table that we create. Rows have their cells in another order. */
  position: number;
  index?: boolean;
  reference?: Reference;
  lookup?: Lookup;
}

/** Ties the rows of a table to the one row that their record has in a keyed table. */
export interface Owner {
  table: string;
  /** The columns that hold the owner's key, in the order of that key. */
  columns: string[];
  /** A new version of the owner takes away the rows of the old one. */
  replace: boolean;
}

export interface TableSchema {
  name: string;
  /** In the order of a row's cells: the key comes first. */
  columns: ColumnSchema[];
  key: string[];
  keep: 'first' | 'last';
  /** The table that stands for the record itself. */
  main: boolean;
  owner?: Owner;
}

export type WriteMode = 'append' | 'upsert' | 'overwrite';
export type ErrorMode = 'quarantine' | 'permissive' | 'drop' | 'fail';

export function columnNames(table: TableSchema): string[] {
  return table.columns.map((column) => column.name);
}

export function cellIndex(table: TableSchema, column: string): number {
  return table.columns.findIndex(({ name }) => name === column);
}
