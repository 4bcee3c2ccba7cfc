/** Helpers that pick and cast the columns of a job's table. */
import { EtlError } from '../../core/errors.js';
import { suggest } from '../../core/suggest.js';
import { type Column, findColumn, sqlType, type TableColumn } from '../../db/duckdb/data-type.js';
import { quoteStandard } from '../../db/quote.js';
import type { JobTable } from '../duckdb-session.js';

/** Finds a column, or throws. `key` is the operator's key that named the column, for the error message. */
export function columnNamed({ columns }: JobTable, name: string, key: string): TableColumn {
  const column = findColumn(columns, name);
  if (column) return column;
  const names = columns.map((each) => each.name);
  throw new EtlError('ETL_JOB', `${key}: there is no column "${name}".`, { hint: suggest(name, names) });
}

/**
 * A select list for writing. It casts HUGEINT, the type of a sum of integers, which Parquet would store as a double.
 */
export function storableColumns(columns: TableColumn[]): string {
  const values = columns.map(({ name, type, nativeType }) =>
    nativeType.includes('HUGEINT')
      ? `CAST(${quoteStandard(name)} AS ${sqlType(type)}) AS ${quoteStandard(name)}`
      : quoteStandard(name),
  );
  return values.join(', ');
}

/** A query that selects the schema's columns by name, and then the partition columns. A missing column is NULL. */
export function withSchema({ sql, columns }: JobTable, schema: Column[], partitionColumns: Column[] = []): string {
  const wanted = [...schema, ...partitionColumns.filter(({ name }) => !findColumn(schema, name))];
  const values = wanted.map(({ name, type }) => {
    const found = findColumn(columns, name);
    return `CAST(${found ? quoteStandard(found.name) : 'NULL'} AS ${sqlType(type)}) AS ${quoteStandard(name)}`;
  });
  return `SELECT ${values.join(', ')} FROM ${sql}`;
}
