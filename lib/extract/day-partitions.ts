import { join } from 'node:path';
import { cellStart } from '../core/copy-text.js';
import type { Connection } from '../db/connection.js';
import { quoteStandard } from '../db/quote.js';
import type { RowPage } from '../db/row-pages.js';
import { type Part, writeParts } from '../formats/parquet/write-parts.js';
import type { ExtractedTable } from './table.js';

/** With more partitions than this in one statement, DuckDB writes each partition as several files. */
const MOST_DAYS = 100;
/** DuckDB keeps a buffer for every column of every partition. */
const MOST_BUFFERS = 1000;
const DATE_LENGTH = 'YYYY-MM-DD'.length;

/**
 * Splits a batch of rows into a Parquet file for each day of the table's cursor. The cursor's cells are in UTC, and
 * validation has checked that each is a real date.
 */
export class DayPartitions {
  private readonly seen = new Set<string>();
  private readonly column: string;
  private readonly cell: number;
  private readonly atOnce: number;

  constructor({ columns, cursor }: ExtractedTable) {
    this.column = cursor!.name;
    this.cell = columns.indexOf(cursor!);
    this.atOnce = Math.min(MOST_DAYS, Math.ceil(MOST_BUFFERS / columns.length));
  }

  /** Collects the days in the page. A cell is decoded only if its date differs from that of the row before. */
  add({ bytes, ends }: RowPage): void {
    for (let row = 0, start = 0, before = -1; row < ends.length; start = ends[row++]) {
      const at = cellStart(bytes, start, this.cell);
      let same = 0;
      while (before >= 0 && same < DATE_LENGTH && bytes[at + same] === bytes[before + same]) same++;
      if (same < DATE_LENGTH) this.seen.add(bytes.toString('latin1', at, at + DATE_LENGTH));
      before = at;
    }
  }

  /** Writes a file for each day. `query` selects the rows of the pages that were added. */
  async write(duckdb: Connection, query: string, folder: string): Promise<Part[]> {
    // The table may have columns named year, month or day, so the rows are partitioned by a column of our own, and the
    // folders are named afterwards.
    const day = `CAST(make_timestamp(epoch_us(${quoteStandard(this.column)})) AS DATE)`;
    const dated = `SELECT *, ${day} AS _etl_day FROM (${query})`;
    const write = (rows: string, name: string): Promise<Part[]> =>
      writeParts(duckdb, rows, join(folder, name), { partitionBy: ['_etl_day'] });
    if (this.seen.size <= this.atOnce) return (await write(dated, 'all')).map(withDayFolder);

    // The rows are scanned several times, which is faster from a table than from the text file.
    await duckdb.query(`CREATE OR REPLACE TEMPORARY TABLE dated AS ${dated}`);
    const days = [...this.seen].sort();
    const parts = [];
    for (let first = 0; first < days.length; first += this.atOnce) {
      const from = first > 0 ? `_etl_day >= '${days[first]}'` : 'true';
      const until = first + this.atOnce < days.length ? `_etl_day < '${days[first + this.atOnce]}'` : 'true';
      parts.push(...(await write(`FROM dated WHERE ${from} AND ${until}`, String(first))));
    }
    await duckdb.query('DROP TABLE dated');
    return parts.map(withDayFolder);
  }
}

function withDayFolder({ file, partition }: Part): Part {
  const [year, month, day] = partition.match(/\d+/g)!.map(Number);
  return { file, partition: `year=${year}/month=${month}/day=${day}/` };
}
