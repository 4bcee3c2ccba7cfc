import { join } from 'node:path';
import { type Part, writeParts } from '../sinks/parquet/parts.js';
import { type Connection, quoteStandard } from '../sinks/sql/dialect.js';

/** DuckDB keeps buffers for every partition of a statement, and past 100 it writes each as several files. */
const DAYS_AT_ONCE = 12;

/** Writes a file for each day, in UTC, that `column` has in the rows of `query`. */
export async function writeDays(duckdb: Connection, query: string, column: string, folder: string): Promise<Part[]> {
  // The table may have columns named year, month or day, so DuckDB does not get to name the folders.
  const day = `CAST(make_timestamp(epoch_us(${quoteStandard(column)})) AS DATE)`;
  await duckdb.query(`CREATE OR REPLACE TEMPORARY TABLE dated AS SELECT *, ${day} AS _etl_day FROM (${query})`);
  const days = await duckdb.query(
    'SELECT CAST(_etl_day AS text) AS day FROM (SELECT DISTINCT _etl_day FROM dated) ORDER BY 1',
  );
  const parts = [];
  for (let first = 0; first < days.length; first += DAYS_AT_ONCE) {
    const some = days.slice(first, first + DAYS_AT_ONCE);
    const rows = `FROM dated WHERE _etl_day BETWEEN '${some[0].day}' AND '${some.at(-1)!.day}'`;
    parts.push(...(await writeParts(duckdb, rows, join(folder, String(first)), { partitionBy: ['_etl_day'] })));
  }
  await duckdb.query('DROP TABLE dated');
  return parts.map(({ file, partition }) => {
    const [year, month, date] = partition.match(/\d+/g)!.map(Number);
    return { file, partition: `year=${year}/month=${month}/day=${date}/` };
  });
}
