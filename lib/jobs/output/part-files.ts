import { randomBytes } from 'node:crypto';
import { copyFile } from 'node:fs/promises';
import { EtlError } from '../../core/errors.js';
import { quoteStandard, quoteText } from '../../db/quote.js';
import { NULL_PARTITION, partitionFolder, partitionValues } from '../../sources/files/partitions.js';
import type { DuckdbSession, JobTable } from '../duckdb-session.js';
import type { FileWriter } from '../formats/job-format.js';
import { columnNamed, storableColumns } from '../types/projections.js';

/** Matches the file names that `writePartFiles` generates. */
export const PART_FILE = /(^|\/)part-\d{5,}-etl-[\da-f]{16}(\.\w+)+$/;

export interface PartFiles {
  /** Each scratch file, with its final path below the output folder. */
  files: { file: string; path: string }[];
  rows: number;
}

/** Writes `table.partitions` files to the scratch folder. With `partitionBy`, each partition gets up to that many. */
export async function writePartFiles(
  table: JobTable,
  partitionBy: string[],
  writer: FileWriter,
  duckdb: DuckdbSession,
): Promise<PartFiles> {
  const id = randomBytes(8).toString('hex');
  const count = table.partitions ?? 1;
  const result: PartFiles = { files: [], rows: 0 };
  const addPart = (folder: string, number: number, file = duckdb.newPath()): string => {
    result.files.push({ file, path: `${folder}part-${String(number).padStart(5, '0')}-etl-${id}${writer.extension}` });
    return file;
  };
  if (count === 1 && partitionBy.length === 0) {
    result.rows = await writer.write(table, addPart('', 0), duckdb);
    return result;
  }

  const keys = partitionBy.map((name) => columnNamed(table, name, 'partition-by'));
  const columns = table.columns.filter((column) => !keys.includes(column));
  if (columns.length === 0) throw new EtlError('ETL_JOB', 'partition-by leaves no column for the files.');
  // The empty string and NULL_PARTITION share NULL's folder. As separate partitions, they would overwrite NULL's files.
  const values = keys.map(
    ({ name }) => `nullif(nullif(CAST(${quoteStandard(name)} AS VARCHAR), ''), '${NULL_PARTITION}')`,
  );
  // The last key is the number of the file, which spreads the rows round-robin.
  values.push(count === 1 ? '0' : `(row_number() OVER () - 1) % ${count}`);
  const names = values.map((_, at) => `_etl_key${at}`);
  const select = `SELECT ${storableColumns(columns)}, ${values.map((value, at) => `${value} AS ${names[at]}`).join(', ')} FROM ${table.sql}`;
  const { parts, rows } = await duckdb.writeParquet(select, {
    partitionBy: names,
    compression: writer.parquetCodec,
  });
  result.rows = rows;

  // A partition may have several files: DuckDB starts a new one when too many files are open.
  const groups = new Map<string, string[]>();
  for (const { partition, file } of parts) groups.set(partition, [...(groups.get(partition) ?? []), file]);
  for (const [partition, files] of groups) {
    const found = [...partitionValues(partition.split('/')).values()];
    const folder = keys.map(({ name }, at) => `${partitionFolder(name, found[at])}/`).join('');
    const number = Number(found.at(-1));
    const sql = `read_parquet([${files.map(quoteText).join(', ')}], hive_partitioning = false)`;
    if (writer.parquetCodec && files.length === 1) addPart(folder, number, files[0]);
    else await writer.write({ sql, columns }, addPart(folder, number), duckdb);
  }
  // With fewer rows than files, empty files make up the number.
  if (keys.length === 0 && groups.size < count) {
    const empty = addPart('', groups.size);
    await writer.write({ sql: `(SELECT * FROM ${table.sql} LIMIT 0)`, columns }, empty, duckdb);
    for (let number = groups.size + 1; number < count; number++) await copyFile(empty, addPart('', number));
  }
  return result;
}
