import { EtlError } from '../../core/errors.js';
import { redact } from '../../core/secrets.js';
import type { Dialect } from '../../db/dialect.js';
import type { MysqlConnection } from '../../db/mysql/connection.js';
import type { PostgresConnection } from '../../db/postgres/connection.js';
import { dialectFor } from '../../db/registry.js';
import { failAsSource } from '../../db/row-pages.js';
import { selectAsText, type Snapshot, type SourceColumn } from '../../db/snapshot.js';

export const SOURCE_URL = /^(mysql|mariadb|postgres|postgresql)($|:\/\/)/;

/** The most digits that DuckDB and the readers of Parquet have for a decimal. */
const MOST_DIGITS = 38;
const MOST_PLACES = 18;

/** A source is written as a target is: as a URL, or as bare `mysql` or `postgres`. */
export function sourceDialect(url: string): Promise<Dialect> {
  if (SOURCE_URL.test(url)) return dialectFor(url);
  throw new EtlError('ETL_USAGE', `"${redact(url)}" is not a database that can be read.`, {
    hint: 'Use mysql://..., postgres://..., mysql or postgres.',
  });
}

export async function openSnapshot(dialect: Dialect): Promise<Snapshot> {
  const connection = await dialect.connect(() => {}).catch(failAsSource);
  const snapshot =
    dialect.name === 'mysql'
      ? new (await import('../../db/mysql/snapshot.js')).MysqlSnapshot(dialect, connection as MysqlConnection)
      : new (await import('../../db/postgres/snapshot.js')).PostgresSnapshot(dialect, connection as PostgresConnection);
  try {
    await snapshot.begin();
    return snapshot;
  } catch (error) {
    await snapshot.close();
    throw error;
  }
}

/**
 * Settles the types that the declaration leaves open, by the values in `SELECT ... FROM rest`: the digits of a very
 * wide decimal, and the dimensions of an array. A column that no type would hold exactly becomes text.
 */
export async function fitColumns(
  snapshot: Snapshot,
  columns: SourceColumn[],
  rest: string,
  notify: (message: string) => void,
): Promise<SourceColumn[]> {
  const fitted = [];
  for (let column of columns) {
    const name = snapshot.dialect.quote(column.name);
    let misfit;
    if (column.dimensions > 0) {
      const sql = `SELECT MIN(array_ndims(${name})), MAX(array_ndims(${name})) FROM ${rest}`;
      const [[least, most]] = await snapshot.query(sql);
      column = { ...column, dimensions: Number(most ?? 1) };
      if (least !== most) misfit = 'arrays that differ in their dimensions';
    }
    if (column.kind === 'decimal' && (column.precision ?? Infinity) > MOST_DIGITS) {
      const scale = Math.min(column.scale ?? Infinity, MOST_PLACES);
      const value = column.dimensions > 0 ? `unnest(${name})` : name;
      const number = snapshot.dialect.name === 'postgres' ? `${value}::numeric` : value;
      const misfits = await snapshot.query(
        `SELECT 1 FROM (SELECT ${number} AS n FROM ${rest}) numbers
         WHERE ABS(n) >= 1${'0'.repeat(MOST_DIGITS - scale)} OR n <> ROUND(n, ${scale}) LIMIT 1`,
      );
      column = { ...column, precision: MOST_DIGITS, scale };
      if (misfits.length > 0) misfit = `numbers that do not fit DECIMAL(${MOST_DIGITS}, ${scale})`;
    }
    if (misfit) notify(`${column.name} has ${misfit}, so it is read as text.`);
    fitted.push(misfit ? selectAsText(column) : column);
  }
  return fitted;
}
