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
  /** Without a precision, the most places that a decimal has. */
  scale?: number;
  /** A timestamp that is an instant, held in UTC, rather than a reading of some clock. */
  zoned?: boolean;
  /** From a database: a float of 32 bits, or a text that is `\x` and the hexadecimal digits of some bytes. */
  native?: 'real' | 'binary';
}

export const MERGE_RULES = ['distinct', 'first', 'last', 'firstNonNull', 'min', 'max', 'count', 'sum'] as const;

export type MergeRule = (typeof MERGE_RULES)[number];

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

/** How the input wrote the values of an inferred column, so that they read the same if it widens to text. */
export interface Spelling {
  /** The fewest digits after the point. */
  places: number;
  /** What stands between a timestamp's date and its time, and after the time. */
  separator?: ' ' | 'T';
  suffix?: '' | 'Z' | '+00:00';
}

export interface ColumnSchema extends ValueType {
  name: string;
  required: boolean;
  /** The place of the column in a table that we create. Rows have their cells in another order. */
  position: number;
  index?: boolean;
  reference?: Reference;
  lookup?: Lookup;
  /** The cell numbers a row of this table within its record, from 0. The sink makes that an id. */
  serial?: string;
  spelling?: Spelling;
  /** The cell is a list of values of the type, as `lists.ts` has it. */
  list?: boolean;
  /** In a merging table. Without one, the table's `keep` is the rule. A row's cell for `count` is 1 or 0. */
  merge?: MergeRule;
}

/** Ties the rows of a table to the one row that their record has in a keyed table. */
export interface Owner {
  table: string;
  /** These columns hold the owner's `ownerColumns`: its key, or its id. */
  columns: string[];
  ownerColumns: string[];
  /** A new version of the owner takes away the rows of the old one. */
  replace: boolean;
}

/** Where the rows that were loaded before an element started to repeat have its values. */
export interface Backfill {
  from: string;
  fromIsRoot: boolean;
  /** The element was there if any of these is not NULL. `into` is the column of the new table that takes the value. */
  sources: { table: string; column: string; into?: string }[];
  /** Tables inside the element, each with a new `column` that refers to it, and the one that refers to `from`. */
  relinks: { table: string; column: string; from: string }[];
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
  /** Inference made the table, so its types may widen. */
  inferred?: boolean;
  backfill?: Backfill;
  /** Rows with one key fold into one, by the rules of the columns. */
  merging?: boolean;
  /** Its rows are the identities of the records that were merged into this other table. */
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

/** A row that comes twice changes such a column twice. */
export function isAdditive({ merge }: ColumnSchema): boolean {
  return merge === 'count' || merge === 'sum';
}

/** The column with the table's own ids. */
export function serialOf(table: TableSchema): ColumnSchema | undefined {
  return table.columns.find(({ serial }) => serial === table.name);
}

export function primaryKeyOf(table: TableSchema): string[] {
  const serial = serialOf(table);
  return table.key.length === 0 && serial ? [serial.name] : table.key;
}

/** Whether `a` holds values that `b` does not, along the ways in which inferred types widen. */
export function isWider(a: ValueType, b: ValueType): boolean {
  if (a.type === b.type) return (a.scale ?? 0) > (b.scale ?? 0);
  return !(
    b.type === 'text' ||
    (a.type === 'bigint' && b.type === 'decimal') ||
    (a.type === 'date' && b.type === 'timestamp')
  );
}
