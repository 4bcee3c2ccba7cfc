import type { Cell } from '../../core/copy-text.js';
import type { TableSchema } from '../../core/schema.js';
import type { ConnectionPool } from '../../db/connection-pool.js';

const PAGE_ROWS = 20_000;

/** The rows of a DuckDB table in pages, in the order in which their keys first arrived. Lists come as JSON. */
export async function* readTableBack(duckdb: ConnectionPool, table: TableSchema): AsyncIterable<Cell[][]> {
  const { quote } = duckdb.dialect;
  const cells = table.columns.map(
    ({ name, list }, index) => `${list ? `to_json(${quote(name)})` : quote(name)} AS c${index}`,
  );
  const [{ last }] = await duckdb.query(`SELECT MAX(rowid) AS last FROM ${quote(table.name)}`);
  const lastRowId = Number(last ?? -1);
  for (let from = 0; from <= lastRowId; from += PAGE_ROWS) {
    const page = `rowid >= ${from} AND rowid < ${from + PAGE_ROWS} ORDER BY rowid`;
    const rows = await duckdb.query(`SELECT ${cells.join(', ')} FROM ${quote(table.name)} WHERE ${page}`);
    yield rows.map((row) => Object.values(row));
  }
}
