/** Finds the files of a job's input, and the partition columns that their folders define. */
import { stat, writeFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import { EtlError } from '../../core/errors.js';
import { type Column, type DataType, TEXT_TYPE } from '../../db/duckdb/data-type.js';
import { dateCast } from '../../mapping/temporal.js';
import { partitionValues } from '../../sources/files/partitions.js';
import { type Input, isPipe, readFile } from '../../sources/input.js';
import { resolveInputs } from '../../sources/inputs.js';
import { isUrl } from '../../storage/address.js';
import type { JobContext } from '../context.js';

export interface DataFile {
  /** Can be opened more than once. */
  input: Input;
  /** The local path of the file, or of its copy in the scratch folder. */
  path: string;
  /** The values of the `column=value` folders above the file. */
  partition: Map<string, string | null>;
}

export interface DataFiles {
  files: DataFile[];
  partitionColumns: Column[];
}

/** The journal of a write whose commit has begun. The group is the staging folder of that write. */
export const JOURNAL = /(?:^|\/)(_temporary\/etl-[\da-f]+)\/journal$/;

/** Turns Hadoop's `file:`, `s3a:` and `s3n:` paths into ours. Throws for file systems that are not supported. */
export function normalisePath(path: string): string {
  if (/^(hdfs|dbfs|hive):\//i.test(path)) {
    throw new EtlError('ETL_JOB', `${path.split(':')[0]}: paths are not supported.`, {
      hint: 'Use a local path, S3, FTP, SFTP or HTTP.',
    });
  }
  return path.replace(/^file:(\/\/)?(?=\/)/i, '').replace(/^s3[an]:/i, 's3:');
}

/** Lists the data files at a path. Partition folders count from below `basePath`, or by default from below `path`. */
export async function findFiles(path: string, basePath: string | undefined, context: JobContext): Promise<DataFiles> {
  const segmentsOf = (place: string): string[] =>
    (isUrl(place) ? place : resolve(place)).replace(/\/+$/, '').split('/');
  const isHidden = (name: string): boolean => /^[_.][^=]*$/.test(name);
  const inputs = await resolveInputs([path], context.notify, context.retry);

  const files: DataFile[] = [];
  for (const input of inputs) {
    if (JOURNAL.test(input.location)) {
      throw new EtlError('ETL_CORRUPT', `a write to ${path} is under way, or was killed.`, {
        hint: 'Run that job again to finish it.',
      });
    }
    const segments = segmentsOf(input.location);
    // As in Spark, names that start with `_` or `.` are skipped below the path, and in the last segment of a pattern.
    const firstChecked = segmentsOf(path).length - (/[*?]/.test(path) ? 1 : 0);
    if (segments.slice(firstChecked).some(isHidden)) continue;
    const baseDepth = segmentsOf(normalisePath(basePath ?? path)).length;
    const partition = partitionValues(segments.slice(baseDepth, -1));
    files.push({ ...(await asLocalFile(input, context)), partition });
  }
  if (files.length === 0) throw new EtlError('ETL_NO_INPUT', `${path}: the folder holds no data file.`);

  const names = new Set(files.flatMap(({ partition }) => [...partition.keys()]));
  const typeOf = (name: string): DataType => partitionType(files.flatMap(({ partition }) => partition.get(name) ?? []));
  return { files, partitionColumns: Array.from(names, (name) => ({ name, type: typeOf(name) })) };
}

/**
 * Copies anything but a regular local file to the scratch folder, because text formats are read twice, for types and
 * for rows, and Parquet is read from its end.
 */
async function asLocalFile(input: Input, { duckdb }: JobContext): Promise<Omit<DataFile, 'partition'>> {
  const stats = input.remote || isPipe(input) ? undefined : await stat(input.location).catch(() => undefined);
  if (stats?.isFile()) return { input, path: input.location };
  const path = duckdb.newPath();
  const bytes = input.open();
  await writeFile(path, bytes).finally(() => bytes.destroy());
  return { input: { ...input, size: (await stat(path)).size, open: (offset) => readFile(path, offset) }, path };
}

/** A value such as `007` makes the column a string, because a number would be written back as another folder name. */
function partitionType(values: string[]): DataType {
  const all = (test: (value: string) => unknown): boolean => values.length > 0 && values.every(test);
  if (all((value) => /^(0|-?[1-9]\d{0,8})$/.test(value))) return { kind: 'integer' };
  if (all((value) => /^(0|-?[1-9]\d{0,17})$/.test(value))) return { kind: 'bigint' };
  return all(dateCast(['yyyy-MM-dd'])) ? { kind: 'date' } : TEXT_TYPE;
}
