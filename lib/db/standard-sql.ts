/** The statements that Postgres and DuckDB write alike. */
import type { ColumnAssignment } from './dialect.js';
import type { StoredColumn } from './stored-table.js';

export function updateFromStandard(
  table: string,
  source: string,
  match: string,
  assignments: ColumnAssignment[],
): string {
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

export function replaceTableStandard(table: string, replacement: string): string[] {
  return [`DROP TABLE ${table}`, `ALTER TABLE ${replacement} RENAME TO ${table}`];
}

export function readAsTextStandard(column: string, { type }: StoredColumn): string {
  return type.kind === 'array' ? `to_json(CAST(${column} AS text[]))` : `CAST(${column} AS text)`;
}
