import { constants, copyFile, mkdir, realpath, rename, rm, symlink } from 'node:fs/promises';
import { dirname, join, sep } from 'node:path';
import { EtlError } from '../../core/errors.js';
import { findColumn, sqlType } from '../../db/duckdb/data-type.js';
import { quoteStandard, quoteText } from '../../db/quote.js';
import { NULL_PARTITION } from '../../sources/files/partitions.js';
import type { JobContext } from '../context.js';
import type { DuckdbSession, JobTable } from '../duckdb-session.js';
import { BadDataHandler, corruptFileOptions } from '../records/bad-data-handler.js';
import { storableColumns, withSchema } from '../types/projections.js';
import type { DataFile, DataFiles } from './input-files.js';
import type { FileFormat } from './job-format.js';

const CODECS = ['snappy', 'gzip', 'zstd', 'lz4', 'brotli', 'uncompressed', 'none'];

/** Parquet with Spark's options. DuckDB reads and writes the files itself, so filters and columns are pushed down. */
export const sparkParquet: FileFormat = {
  reader(options, schema) {
    // Read only to avoid a warning: the columns of all the files are always merged.
    options.flag('mergeSchema');
    const policy = corruptFileOptions(options);
    return async (found, context) => {
      const table = await readParquet(found, new BadDataHandler(policy, context), context);
      return schema ? context.duckdb.define(withSchema(table, schema, found.partitionColumns)) : table;
    };
  },

  writer(options) {
    const compression = options.choice('compression', CODECS)?.replace('none', 'uncompressed') ?? 'snappy';
    return {
      extension: '.parquet',
      parquetCodec: compression,
      async write({ sql, columns }, file, duckdb) {
        const { parts, rows } = await duckdb.writeParquet(`SELECT ${storableColumns(columns)} FROM ${sql}`, {
          compression,
        });
        await rename(parts[0].file, file);
        return rows;
      },
    };
  },
};

/**
 * DuckDB reads the files through symbolic links in the scratch folder. That way it takes no folder above the input for
 * a partition, and no file name for a pattern. A link can also be replaced by a copy before the job overwrites the
 * file.
 */
async function readParquet(
  { files, partitionColumns }: DataFiles,
  badData: BadDataHandler,
  context: JobContext,
): Promise<JobTable> {
  const { duckdb } = context;
  const root = duckdb.newPath();
  const links = new Map<string, string>();
  for (const [index, file] of files.entries()) {
    const folders = partitionColumns.map(({ name }, at) => `_etl_key${at}=${linkValue(file, name)}`);
    const link = join(root, ...folders, `${index}.parquet`);
    const target = await realpath(file.path);
    await mkdir(dirname(link), { recursive: true });
    await symlink(target, link).catch(() => copyFile(target, link));
    duckdb.inputNames.set(link, file.input.name);
    await badData.readFile(file.input, async () => {
      await checkFooter(link, duckdb);
      links.set(link, target);
    });
  }
  if (links.size === 0) throw new EtlError('ETL_CORRUPT', 'none of the files is a whole Parquet file.');

  context.lazyInputs.add({
    isChangedBy: (place) =>
      'folder' in place && [...links.values()].some((path) => path.startsWith(place.folder + sep)),
    async pin() {
      for (const [link, target] of links) {
        await rm(link);
        await copyFile(target, link, constants.COPYFILE_FICLONE);
      }
    },
  });

  const types = partitionColumns.map(({ type }, at) => `_etl_key${at}: ${sqlType(type)}`).join(', ');
  const scan = `read_parquet([${[...links.keys()].map(quoteText).join(', ')}], union_by_name = ${links.size > 1},
    ${types ? `hive_partitioning = true, hive_types = {${types}}` : 'hive_partitioning = false'})`;
  const table = await duckdb.define(`SELECT * FROM ${scan}`);
  if (!types) return table;
  const dataColumns = table.columns.filter(({ name }) => !name.startsWith('_etl_key'));
  const partitionKeys = partitionColumns.flatMap(({ name }, at) =>
    findColumn(dataColumns, name) ? [] : `_etl_key${at} AS ${quoteStandard(name)}`,
  );
  return duckdb.define(
    `SELECT ${[...dataColumns.map(({ name }) => quoteStandard(name)), ...partitionKeys].join(', ')} FROM ${scan}`,
  );
}

async function checkFooter(file: string, duckdb: DuckdbSession): Promise<void> {
  await duckdb.rows(`SELECT 1 FROM parquet_file_metadata(${quoteText(file)})`).catch((cause: EtlError) => {
    const hint = 'If it is in another format, name that with format = "csv" or the like.';
    throw cause.code === 'ETL_STOPPED'
      ? cause
      : new EtlError('ETL_CORRUPT', 'it is not a whole Parquet file.', { hint, cause });
  });
}

/** A partition value for a link's folder name. The string `NULL` is escaped, since DuckDB would read it as SQL NULL. */
function linkValue({ partition }: DataFile, name: string): string {
  const value = partition.get(name) ?? NULL_PARTITION;
  return encodeURIComponent(value).replace(/\*|^n(?=ull$)/gi, (found) => `%${found.charCodeAt(0).toString(16)}`);
}
