/** Has DuckDB write the rows of a query as Parquet files on the local disk, from where they are published. */
import { mkdir, readdir } from 'node:fs/promises';
import { join, relative, sep } from 'node:path';
import type { Connection } from '../../db/connection.js';
import { quoteStandard, quoteText } from '../../db/quote.js';

export interface PartOptions {
  /** Columns whose values name folders, as in `year=2024/month=1`. They are not in the files. */
  partitionBy?: string[];
  /** Without partitions, a file is ended once it has about this size. */
  fileBytes?: number;
  compression?: string;
  /** A row group is held in memory until it is full. */
  groupRows?: number;
}

export interface Part {
  /** On the local disk. */
  file: string;
  /** Such as `year=2024/month=1/`, or empty. */
  partition: string;
}

/** By default DuckDB hashes up to a fifth of a column before it gives up on a dictionary, which doubles the time. */
const DICTIONARY_ENTRIES = 4096;

/** `folder` must be new or empty. Without partitions there is a file even for no rows, and the files are in order. */
export async function writeParts(
  duckdb: Pick<Connection, 'query'>,
  query: string,
  folder: string,
  { partitionBy = [], fileBytes, compression = 'snappy', groupRows }: PartOptions = {},
): Promise<Part[]> {
  const options = [
    'FORMAT parquet',
    `COMPRESSION ${quoteText(compression)}`,
    `DICTIONARY_SIZE_LIMIT ${DICTIONARY_ENTRIES}`,
  ];
  if (groupRows !== undefined) options.push(`ROW_GROUP_SIZE ${groupRows}`);
  const isSingleFile = partitionBy.length === 0 && fileBytes === undefined;
  if (partitionBy.length > 0) options.push(`PARTITION_BY (${partitionBy.map(quoteStandard).join(', ')})`);
  else if (fileBytes !== undefined) options.push(`FILE_SIZE_BYTES ${fileBytes}`);
  await mkdir(folder, { recursive: true });
  await duckdb.query(
    `COPY (${query}) TO ${quoteText(isSingleFile ? join(folder, 'rows') : folder)} (${options.join(', ')})`,
  );
  return partsIn(folder);
}

/** `run` is the number of this change to the folder. `tag` is a UUID that keeps the names of any two changes apart. */
export function partName(run: number, tag: string, index: number): string {
  const pad = (number: number): string => String(number).padStart(5, '0');
  return `part-${pad(run)}-${tag.slice(0, 8)}-${pad(index)}.parquet`;
}

export function isPart(path: string): boolean {
  return /(^|\/)part-[^/]*\.parquet$/.test(path);
}

/** The `run` in a name from `partName`, or 0 for a file that another tool has named. */
export function runOf(path: string): number {
  return Number(/(?:^|\/)part-(\d+)-[\da-f]{8}-\d+\.parquet$/.exec(path)?.[1] ?? 0);
}

/** All files below a local folder, with the numbers in their names in numeric order. */
async function partsIn(folder: string): Promise<Part[]> {
  const entries = await readdir(folder, { recursive: true, withFileTypes: true });
  const { compare } = new Intl.Collator('en', { numeric: true });
  return entries
    .filter((entry) => entry.isFile())
    .map(({ parentPath, name }) => {
      const partition = relative(folder, parentPath).replaceAll(sep, '/');
      return { file: join(parentPath, name), partition: partition && `${partition}/` };
    })
    .sort((a, b) => compare(a.file, b.file));
}
