import { EtlError } from '../../../core/errors.js';
import type { TableSchema, WriteMode } from '../../../core/schema.js';
import { suggest } from '../../../core/suggest.js';
import type { Dialect } from '../../../db/dialect.js';
import type { StoredColumn, StoredTable } from '../../../db/stored-table.js';
import { holdsEmptyString } from '../../../db/stored-type.js';
import { type ColumnCheck, columnChecksFor } from '../validate/column-checks.js';
import { type ListSyntax, listSyntax } from '../write/list-columns.js';
import { OUR_COMMENT } from './definitions.js';

/** A table of the pipeline, matched to the stored table that takes its rows. */
export interface BoundTable {
  schema: TableSchema;
  stored: StoredTable;
  /** The stored column for each cell of a row. */
  cells: StoredColumn[];
  /** For each cell that is a list, the syntax in which its column takes a list. */
  lists: (ListSyntax | undefined)[];
  /** For each cell, whether an empty string is written as NULL, since its column's type has no such value. */
  emptyIsNull: boolean[];
  /** For each cell, what is written in place of NULL. */
  defaults: (string | undefined)[];
  /**
   * Quoted names. `updatable` are the columns that a new version of a key may change. `generated` are staged like the
   * others, but never written to the table.
   */
  sql: { table: string; columns: string[]; key: string[]; updatable: string[]; generated: string[] };
  /** What happens to a row whose key is stored already. `insert` leaves that to the database. */
  onConflict: 'update' | 'keep' | 'insert';
  /** A unique index covers exactly the key. */
  keyEnforced: boolean;
  /** While the table has no primary key yet, rows that may repeat a key wait in the table with this quoted name. */
  pendingUpserts?: string;
  /** This run created the table, so it has no foreign keys yet and no rows from other runs. */
  isNewWithoutForeignKeys: boolean;
  columnChecks: ColumnCheck[];
}

export function bindTable(dialect: Dialect, schema: TableSchema, stored: StoredTable, mode: WriteMode): BoundTable {
  const cells = schema.columns.map(({ name }) => findStoredColumn(stored, name) ?? missingColumn(schema, stored, name));
  const unfilled = stored.columns.find(
    (column) => !column.nullable && !column.defaulted && !column.generated && !cells.includes(column),
  );
  if (unfilled) {
    throw new EtlError('ETL_SCHEMA', `${schema.name}.${unfilled.name} is NOT NULL, but nothing gives it a value.`, {
      hint: 'Map it in the pipeline, or give it a default in the database.',
    });
  }
  const names = cells.map(({ name }) => name);
  const key = names.slice(0, schema.key.length);
  const emptyIsNull = schema.columns.map(
    ({ type, list, lookup }, cell) =>
      type === 'text' && !list && !lookup && cell >= key.length && !holdsEmptyString(cells[cell].type),
  );
  const indexBytes = stored.comment === OUR_COMMENT ? dialect.maxIndexBytes : undefined;
  return {
    schema,
    stored,
    cells,
    lists: schema.columns.map((column, cell) => (column.list ? listSyntax(dialect, column, cells[cell]) : undefined)),
    emptyIsNull,
    defaults: [],
    sql: {
      table: dialect.quote(schema.name),
      columns: names.map(dialect.quote),
      key: key.map(dialect.quote),
      updatable: cells
        .slice(key.length)
        .flatMap(({ name, immutable, generated }) => (immutable || generated ? [] : dialect.quote(name))),
      generated: generatedAmong(dialect, cells),
    },
    onConflict: conflictRule(schema, mode),
    keyEnforced: key.length > 0 && stored.uniques.some(({ columns }) => sameNames(columns, key)),
    isNewWithoutForeignKeys: false,
    columnChecks: columnChecksFor(schema, cells, { indexBytes, emptyIsNull }),
  };
}

function conflictRule({ key, main, keep, merging }: TableSchema, mode: WriteMode): BoundTable['onConflict'] {
  if (merging) return 'update';
  if (key.length === 0 || (mode === 'append' && main)) return 'insert';
  return mode === 'append' || keep === 'first' ? 'keep' : 'update';
}

/** The column with exactly this name, or else a column whose name differs only in case. */
export function findStoredColumn({ columns }: StoredTable, name: string): StoredColumn | undefined {
  return (
    columns.find((column) => column.name === name) ??
    columns.find((column) => column.name.toLowerCase() === name.toLowerCase())
  );
}

/** The quoted names of the columns that the database computes. */
export function generatedAmong(dialect: Dialect, columns: StoredColumn[] = []): string[] {
  return columns.filter(({ generated }) => generated).map(({ name }) => dialect.quote(name));
}

export function sameNames(a: string[], b: string[]): boolean {
  return a.length === b.length && a.every((name) => b.includes(name));
}

function missingColumn(schema: TableSchema, { columns }: StoredTable, name: string): never {
  const hint = suggest(
    name,
    columns.map((column) => column.name),
  );
  throw new EtlError('ETL_SCHEMA', `the table ${schema.name} has no column "${name}".`, { hint });
}
