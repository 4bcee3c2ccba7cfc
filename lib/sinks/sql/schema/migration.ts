/**
 * Writes the SQL that migrates a stored table to a newer schema, which `table-migrator.ts` runs. The SQL only adds and
 * widens columns, and is safe to repeat. A user's table is only ever given new columns.
 */
import {
  type Backfill,
  columnNames,
  type ColumnSchema,
  isWider,
  primaryKeyOf,
  type TableSchema,
} from '../../../core/schema.js';
import { UTC_OFFSET } from '../../../core/spelling.js';
import type { Connection } from '../../../db/connection.js';
import type { Dialect } from '../../../db/dialect.js';
import { DatabaseError } from '../../../db/errors.js';
import { derivedName } from '../../../db/quote.js';
import type { StoredColumn, StoredTable } from '../../../db/stored-table.js';
import { asWritten, type StoredOffsets } from './as-written.js';
import { findStoredColumn } from './bound-table.js';
import { columnDefinition, commentStatements, createTable } from './definitions.js';

/**
 * The schema of a stored table after it is migrated to hold `wanted` too. Columns that `wanted` lacks stay, and so do
 * the keys.
 */
export function mergeSchemas(stored: TableSchema, wanted: TableSchema): TableSchema {
  const kept = stored.columns.map((column) => {
    const next = wanted.columns.find(({ name }) => name === column.name);
    const takesWantedType = next && wanted.inferred && stored.inferred && !isWider(column, next);
    return takesWantedType
      ? { ...next, index: next.index ?? column.index, position: column.position, required: column.required }
      : column;
  });
  const known = columnNames(stored).map((name) => name.toLowerCase());
  const added = wanted.columns
    .filter(({ name }) => !known.includes(name.toLowerCase()))
    .map((column, index) => ({ ...column, required: false, position: kept.length + index }));
  return { ...stored, columns: [...kept, ...added] };
}

export interface Migration {
  /** The table itself, or its shadow. */
  name: string;
  stored: StoredTable;
  before: TableSchema;
  after: TableSchema;
  /** The columns that the user has dropped. If one is added again, what the stored rows had in it is not known. */
  restored: string[];
}

/** The statements of a migration. Those in `rows` change data, and must commit together with the new definition. */
export async function alterations(
  connection: Connection,
  dialect: Dialect,
  { name, stored, before, after, restored }: Migration,
): Promise<{ structure: string[]; rows: Parameters<Connection['query']>[] }> {
  const { quote } = dialect;
  const table = quote(name);
  const typeOf = (column: ColumnSchema): string => dialect.columnType(column, after);
  const widened = before.columns
    .map((old, index) => ({ old, column: after.columns[index] }))
    // Compare the two schemas, not the stored type: the column may have been created with another type than `old` would
    // get now, as JSON on MySQL may.
    .filter(({ old, column }) => old.type !== column.type || typeOf(old) !== typeOf(column))
    .filter(({ old, column }) => mayRetype(findStoredColumn(stored, column.name), old, column));
  const added = after.columns.slice(before.columns.length).filter((column) => !findStoredColumn(stored, column.name));

  const structure = added.map(
    (column) => `ALTER TABLE ${table} ADD COLUMN ${columnDefinition(dialect, column, after)}`,
  );
  structure.push(...commentStatements(dialect, name, added));
  if (widened.length > 0 && dialect.retype) {
    const changes = widened.map(({ column }) => dialect.retype!(quote(column.name), typeOf(column), column.required));
    structure.push(`ALTER TABLE ${table} ${changes.join(', ')}`);
  } else if (widened.length > 0 && name === before.name && hasUsersChanges(dialect, stored, before)) {
    if (widened.some(({ old }) => before.key.includes(old.name))) {
      throw new DatabaseError(
        'ETL_TARGET',
        'a key widens only in a copy of the table, which would lack your changes.',
        {
          hint: 'Take back the columns, types, defaults and indexes that you have given the table.',
        },
      );
    }
    structure.push(
      ...widened.map(({ column }) => `ALTER TABLE ${table} ALTER ${quote(column.name)} TYPE ${typeOf(column)}`),
    );
  } else if (widened.length > 0) {
    const present = [...stored.columns, ...added].map((column) => column.name);
    structure.push(
      ...rebuild(dialect, name, { ...after, columns: after.columns.filter((each) => present.includes(each.name)) }),
    );
  }

  const fresh = after.columns.slice(before.columns.length).filter((column) => !restored.includes(column.name));
  const assignments = fresh.filter(({ isPosition }) => isPosition).map((column) => `${quote(column.name)} = 0`);
  for (const { old } of widened.filter(({ column }) => column.type === 'text')) {
    const offsets = await storedOffsets(connection, dialect, stored, name, before, old);
    const text = asWritten(quote(old.name), old, offsets);
    if (text !== quote(old.name)) assignments.push(`${quote(old.name)} = ${text}`);
  }
  const rows = utcOffsetUpdates(dialect, name, before, after).map((sql): Parameters<Connection['query']> => [sql]);
  if (assignments.length > 0) rows.push([`UPDATE ${table} SET ${assignments.join(', ')}`]);
  for (const { name: column, sectionIn } of fresh)
    if (sectionIn) rows.push([`UPDATE ${table} SET ${quote(column)} = ?`, [sectionIn.earlier]]);
  return { structure, rows };
}

/**
 * A type that the user has given the column stays, unless it lies on the way from the old type to the new. It is the
 * new type if a migration was killed where DDL commits at once.
 */
function mayRetype(stored: StoredColumn | undefined, old: ColumnSchema, next: ColumnSchema): boolean {
  if (!stored) return false;
  const { type } = stored;
  if (old.type === 'json') return true;
  const scale = type.kind === 'decimal' ? type.scale : undefined;
  const width = next.width && type.kind === 'varchar' ? type.length : undefined;
  const real = { ...next, type: type.nearest, scale, width };
  const isOldKind = real.type === (old.type === 'integer' ? 'bigint' : old.type);
  return (isOldKind || !isWider(old, real)) && !isWider(real, next);
}

/** Whether the table has something that a copy made from its definition would lack. */
function hasUsersChanges(dialect: Dialect, { columns, indexes }: StoredTable, definition: TableSchema): boolean {
  const plain = (type: string): string => type.toLowerCase().replace(' with time zone', 'tz').replaceAll(' ', '');
  const isAsDefined = ({ name, sqlType, nullable, defaulted }: StoredColumn): boolean => {
    const defined = definition.columns.find((column) => column.name === name);
    if (!defined || defaulted || (!nullable && !defined.required && !primaryKeyOf(definition).includes(name)))
      return false;
    return plain(sqlType) === plain(dialect.columnType(defined, definition));
  };
  return indexes.length > 0 || !columns.every(isAsDefined);
}

/** Copies the rows to a new table, for a database that cannot change the type of a column in a key. */
function rebuild(dialect: Dialect, name: string, schema: TableSchema): string[] {
  const { quote } = dialect;
  const copy = derivedName('_etl_copy', name);
  const columns = columnNames(schema).map(quote).join(', ');
  return [
    ...createTable(dialect, { ...schema, name: copy }),
    `INSERT INTO ${quote(copy)} (${columns}) SELECT ${columns} FROM ${quote(name)}`,
    `DROP TABLE ${quote(name)}`,
    `ALTER TABLE ${quote(copy)} RENAME TO ${quote(name)}`,
  ];
}

/** The column with the offsets of a stored column's timestamps, if it has one. */
async function storedOffsets(
  connection: Connection,
  dialect: Dialect,
  stored: StoredTable,
  name: string,
  schema: TableSchema,
  timestamp: ColumnSchema,
): Promise<StoredOffsets | undefined> {
  const offsetColumn = timestamp.spelling?.offsetColumn;
  if (offsetColumn === undefined || !findStoredColumn(stored, offsetColumn)) return undefined;
  const column = dialect.quote(offsetColumn);
  const rows = await connection.query(`SELECT DISTINCT ${column} AS written FROM ${dialect.quote(name)}`);
  const values = rows.map(({ written }) => written ?? '').filter((written) => /^[+-]\d\d:\d\d$/.test(written));
  return {
    column,
    values,
    timestampType: dialect.columnType({ ...timestamp, zoned: false, comment: undefined }, schema),
  };
}

/** A timestamp gets a column for its offsets when the first is not UTC's, so all the stored rows were in UTC. */
function utcOffsetUpdates({ quote }: Dialect, name: string, before: TableSchema, after: TableSchema): string[] {
  return before.columns.flatMap((old, index) => {
    const offsetColumn = after.columns[index].spelling?.offsetColumn;
    if (offsetColumn === undefined || old.spelling?.offsetColumn || columnNames(before).includes(offsetColumn))
      return [];
    return `UPDATE ${quote(name)} SET ${quote(offsetColumn)} = '${UTC_OFFSET}' WHERE ${quote(old.name)} IS NOT NULL`;
  });
}

/**
 * Fills the child table of an element that has started to repeat, from the columns that held the element before. Each
 * new row takes the id of the row that it comes from. `physical` gives the stored name of a table.
 */
export function backfillStatements(
  { quote }: Dialect,
  table: TableSchema,
  { from, fromIsRoot, sources, relinks }: Backfill,
  physical: (table: string) => string,
): string[] {
  const others = [...new Set(sources.map((source) => source.table))].filter((other) => other !== from);
  const cell = (source: Backfill['sources'][number]): string => {
    const own = `${source.table === from ? 's' : `o${others.indexOf(source.table)}`}.${quote(source.column)}`;
    const { linked } = source;
    return linked
      ? `(SELECT e.${quote(linked.column)} FROM ${quote(physical(linked.table))} e WHERE e._id = ${own})`
      : own;
  };
  const joins = others.map((other, index) => {
    const own = sources.filter((source) => source.table === other);
    const link = relinks.find((relink) => relink.table === other)?.from ?? '_parent_id';
    const columns = [...new Set([link, ...own.map(({ column }) => column)])].map(quote).join(', ');
    return `LEFT JOIN (SELECT DISTINCT ${columns} FROM ${quote(physical(other))}) o${index} ON o${index}.${quote(link)} = s._id`;
  });
  const copied = [...new Set(sources.flatMap(({ into }) => into ?? []))];
  const valueOf = (column: string): string =>
    `COALESCE(${sources
      .filter(({ into }) => into === column)
      .map(cell)
      .join(', ')})`;
  const positions = ['_index', ...table.columns.filter(({ isPosition }) => isPosition).map(({ name }) => name)];
  const columns = ['_id', '_parent_id', '_root_id', ...[...positions, ...copied].map(quote)];
  const values = [
    's._id',
    's._id',
    fromIsRoot ? 's._id' : 's._root_id',
    ...positions.map(() => '0'),
    ...copied.map(valueOf),
  ];
  return [
    `INSERT INTO ${quote(physical(table.name))} (${columns.join(', ')})
     SELECT ${values.join(', ')} FROM ${quote(physical(from))} s ${joins.join(' ')}
     WHERE ${sources.map((source) => `${cell(source)} IS NOT NULL`).join(' OR ')}`,
    ...relinks.map(
      (relink) => `UPDATE ${quote(physical(relink.table))} SET ${quote(relink.column)} = ${quote(relink.from)}`,
    ),
  ];
}
