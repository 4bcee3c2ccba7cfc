import { mkdtemp, rm, stat, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { EtlError, messageOf } from '../../core/errors.js';
import type { Bytes } from '../../core/peekable.js';
import { openDuckdb } from '../../db/duckdb/instance.js';
import { chunksOf, describeColumns } from '../../db/duckdb/results.js';
import { jsonRow } from '../../db/duckdb/value-sql.js';
import { quoteText } from '../../db/quote.js';
import { fileSystemError } from '../../storage/errors.js';
import type { ContainerRows } from '../container-rows.js';

/** One thread keeps the memory use low, and still reads faster than any target writes. */
const SETTINGS = { threads: '1', enable_external_file_cache: 'false' };

/**
 * Reads Parquet through DuckDB, and passes the rows to `use`. The schema is at the end of the file, so a source that is
 * not a local file is first copied to a temporary file.
 */
export async function* readParquet(
  source: Bytes,
  path: string | undefined,
  use: (rows: ContainerRows) => Bytes,
): Bytes {
  const isFile = path !== undefined && (await stat(path).catch(() => undefined))?.isFile();
  const folder = isFile ? undefined : await mkdtemp(join(tmpdir(), 'etl-stream-'));
  const file = folder ? join(folder, 'rows.parquet') : path!;
  const instance = await openDuckdb(':memory:', SETTINGS);
  const connection = await instance.connect();
  try {
    if (folder) await writeFile(file, source).catch((cause: unknown) => Promise.reject(fileSystemError(file, cause)));
    await connection.run("SET TimeZone = 'UTC'");
    const scan = `read_parquet(${quoteText(file.replace(/[*?[]/g, '[$&]'))}, hive_partitioning = false)`;
    const columns = await describeColumns(connection, scan);
    async function* batches(): AsyncGenerator<string[]> {
      const sql = `SELECT ${jsonRow(columns, { asStored: true }, true)} FROM ${scan}`;
      for await (const chunk of chunksOf(connection, sql)) yield chunk.getColumnValues(0) as string[];
    }
    yield* use({ names: columns.map(({ name }) => name), batches: batches() });
  } catch (cause) {
    if (cause instanceof EtlError) throw cause;
    const reason = `the Parquet data is truncated or damaged: ${messageOf(cause).split('\n')[0]}`;
    throw new EtlError('ETL_CORRUPT', reason, { cause });
  } finally {
    connection.closeSync();
    instance.closeSync();
    if (folder) await rm(folder, { recursive: true, force: true });
  }
}
