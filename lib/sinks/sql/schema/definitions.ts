/** The DDL of the tables that etl-stream creates. */
import { type ColumnSchema, primaryKeyOf, serialOf, type TableSchema } from '../../../core/schema.js';
import type { Dialect } from '../../../db/dialect.js';
import { derivedName } from '../../../db/quote.js';

/**
 * The comment that marks a table as created by etl-stream. Unlike a row in `_etl_tables`, it disappears when the table
 * is dropped.
 */
export const OUR_COMMENT = 'Created by etl-stream';

export interface ForeignKey {
  name: string;
  columns: string[];
  parent: string;
  parentColumns: string[];
  /** The mapping guarantees that the parent row exists, so the key may be added after the load. */
  byConstruction: boolean;
}

export function foreignKeysOf(table: TableSchema): ForeignKey[] {
  return table.columns.flatMap(({ name: column, reference, lookup }): ForeignKey[] => {
    const name = derivedName('fk', table.name, column);
    if (lookup)
      return [{ name, columns: [column], parent: lookup.table, parentColumns: [lookup.id], byConstruction: true }];
    if (reference?.keyIndex !== 0 || reference.redundant) return [];
    const rest = table.columns
      .filter((other) => other.reference?.table === reference.table && other.reference.keyIndex > 0)
      .sort((a, b) => a.reference!.keyIndex - b.reference!.keyIndex);
    const columns = [column, ...rest.map((other) => other.name)];
    const parentColumns = [reference.column, ...rest.map((other) => other.reference!.column)];
    return [{ name, columns, parent: reference.table, parentColumns, byConstruction: reference.copied }];
  });
}

export function foreignKeyClause({ quote }: Dialect, { columns, parent, parentColumns }: ForeignKey): string {
  const list = (names: string[]): string => names.map(quote).join(', ');
  return `FOREIGN KEY (${list(columns)}) REFERENCES ${quote(parent)} (${list(parentColumns)})`;
}

/** The tables that lookups fill. Each has an id and a name. */
export function lookupTables(schema: TableSchema[]): TableSchema[] {
  const tables = new Map<string, TableSchema>();
  for (const { lookup, type, length, precision, scale } of schema.flatMap(({ columns }) => columns)) {
    if (!lookup) continue;
    const columns: ColumnSchema[] = [
      { name: lookup.id, type: 'integer', required: true, position: 0 },
      { name: lookup.column, type, length, precision, scale, required: true, position: 1, index: true },
    ];
    tables.set(lookup.table, { name: lookup.table, columns, key: [lookup.id], keep: 'first', main: false });
  }
  return [...tables.values()];
}

export function namesWithLookups(schema: TableSchema[]): string[] {
  return [...schema, ...lookupTables(schema)].map(({ name }) => name);
}

export function columnDefinition(dialect: Dialect, column: ColumnSchema, table: TableSchema): string {
  const isArray = column.list && dialect.arrayBrackets !== undefined;
  let heldAs = column.type;
  if (column.lookup) heldAs = 'integer';
  else if (column.list && !isArray) heldAs = 'json';
  const type = dialect.columnType({ ...column, type: heldAs }, table) + (isArray ? '[]' : '');
  return `${dialect.quote(column.name)} ${type}${column.required ? ' NOT NULL' : ''}`;
}

export function createTable(
  dialect: Dialect,
  table: TableSchema,
  { key = true, foreignKeys = [] as ForeignKey[] } = {},
): string[] {
  const { quote } = dialect;
  const primaryKey = primaryKeyOf(table);
  const serial = serialOf(table);
  const lines = [
    ...table.columns.toSorted((a, b) => a.position - b.position).map((each) => columnDefinition(dialect, each, table)),
    ...(key && primaryKey.length > 0 ? [`PRIMARY KEY (${primaryKey.map(quote).join(', ')})`] : []),
    ...(serial && table.key.length > 0 ? [`UNIQUE (${quote(serial.name)})`] : []),
    ...foreignKeys.map((each) => `CONSTRAINT ${quote(each.name)} ${foreignKeyClause(dialect, each)}`),
  ];
  const body = lines.map((line) => `  ${line}`).join(',\n');
  return [
    ...dialect.createTable(quote(table.name), body, OUR_COMMENT, !key || primaryKey.length === 0),
    ...commentStatements(dialect, table.name, table.columns),
  ];
}

export function commentStatements(dialect: Dialect, table: string, columns: ColumnSchema[]): string[] {
  const { quote } = dialect;
  return columns.flatMap(({ name, comment }) =>
    comment === undefined ? [] : (dialect.commentOnColumn?.(quote(table), quote(name), comment) ?? []),
  );
}

export function createLookupTable(dialect: Dialect, table: TableSchema): string[] {
  const { type: serial, before } = dialect.serial(table.name);
  const [id, name] = table.columns;
  const body = `  ${dialect.quote(id.name)} ${serial} PRIMARY KEY,\n  ${columnDefinition(dialect, name, table)} UNIQUE`;
  return [...(before ? [before] : []), ...dialect.createTable(dialect.quote(table.name), body, OUR_COMMENT)];
}

/**
 * A query for no rows, with the types and collations of these columns of `table`, followed by a bigint column for each
 * of `counters`.
 */
export function selectNothing(table: string, columns: string[], counters: string[] = []): string {
  const cells = [...columns.map((column) => `t.${column}`), ...counters.map((name) => `10000000000 AS ${name}`)];
  // The outer join keeps MySQL from copying NOT NULL.
  return `SELECT ${cells.join(', ')} FROM (SELECT 1 AS one) AS o LEFT JOIN ${table} t ON 1 = 0 LIMIT 0`;
}

/** The indexes that columns ask for, by name. */
export function indexStatements(
  { quote, getsSecondaryIndexes }: Dialect,
  table: TableSchema,
  suffix = '',
): [name: string, statement: string][] {
  return table.columns
    .filter(({ index }) => index && getsSecondaryIndexes)
    .map(({ name: column }) => {
      const name = derivedName('ix', table.name, column) + suffix;
      return [name, `CREATE INDEX ${quote(name)} ON ${quote(table.name)} (${quote(column)})`];
    });
}
