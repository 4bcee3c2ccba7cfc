/**
 * The contract of a job's formats. They wrap the parsers of `lib/formats`, which a load uses too, and add what a job
 * needs: Spark's option names and defaults, nested columns, and writers.
 */
import type { Column } from '../../db/duckdb/data-type.js';
import type { JobContext } from '../context.js';
import type { DuckdbSession, JobTable } from '../duckdb-session.js';
import type { SaveMode } from '../file/operators.js';
import type { DataFiles } from './input-files.js';
import type { SparkOptions } from './spark-options.js';

export interface ReadRequest {
  path: string | undefined;
  options: SparkOptions;
  schema?: Column[];
}

export interface WriteRequest {
  path: string | undefined;
  options: SparkOptions;
  mode: SaveMode;
  partitionBy: string[];
}

export type JobSource = (context: JobContext) => Promise<JobTable>;
/** Writes the whole table, or throws and writes nothing. */
export type JobDestination = (table: JobTable, context: JobContext) => Promise<void>;

/**
 * What `format = "..."` names. Both methods read every option that they honour, throw if a value is invalid, and do no
 * I/O. `validate` runs only these methods. The functions that they return do the reading and writing.
 */
export interface JobFormat {
  source(request: ReadRequest): JobSource;
  destination(request: WriteRequest): JobDestination;
}

/** A file-based format. `registry.ts` makes a `JobFormat` of it, by adding file discovery, partitions and save modes. */
export interface FileFormat {
  reader(options: SparkOptions, schema: Column[] | undefined): FileReader;
  writer(options: SparkOptions): FileWriter;
}

export type FileReader = (files: DataFiles, context: JobContext) => Promise<JobTable>;

export interface FileWriter {
  /** The file extension, with its dot. */
  extension: string;
  /** The compression codec, set only for Parquet. DuckDB then writes the partitions directly, with no second pass. */
  parquetCodec?: string;
  /** Writes a new local file, and resolves with the number of its rows. The table's `sql` may be a subquery. */
  write(table: JobTable, file: string, duckdb: DuckdbSession): Promise<number>;
}
