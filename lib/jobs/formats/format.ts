import type { Column } from '../../db/duckdb/data-type.js';
import type { JobContext } from '../context.js';
import type { DuckdbSession, JobTable } from '../duckdb-session.js';
import type { SaveMode } from '../file/operators.js';
import type { DataFiles } from './input-files.js';
import type { Options } from './options.js';

export interface ReadRequest {
  path: string | undefined;
  options: Options;
  schema?: Column[];
}

export interface WriteRequest {
  path: string | undefined;
  options: Options;
  mode: SaveMode;
  partitionBy: string[];
}

export type JobSource = (context: JobContext) => Promise<JobTable>;
/** It writes all of the table or, if it throws, none of it. */
export type JobDestination = (table: JobTable, context: JobContext) => Promise<void>;

/**
 * A way to store tables. Both methods read every option that they honour, throw for a wrong one, and touch nothing.
 * That is all that `validate` runs. The work is in the functions that they return.
 */
export interface Format {
  source(request: ReadRequest): JobSource;
  destination(request: WriteRequest): JobDestination;
}

/** A format that is kept in files. Finding them, partitions and save modes are the same for all of those. */
export interface FileFormat {
  reader(options: Options, schema: Column[] | undefined): FileReader;
  writer(options: Options): FileWriter;
}

export type FileReader = (files: DataFiles, context: JobContext) => Promise<JobTable>;

export interface FileWriter {
  /** The ending of a file's name, with its dot. */
  extension: string;
  /** The compression, if the format is Parquet, whose partitions DuckDB writes with no second pass. */
  parquetCodec?: string;
  /** Writes a new local file, and resolves with the number of its rows. The table's `sql` may be a subquery. */
  write(table: JobTable, file: string, duckdb: DuckdbSession): Promise<number>;
}
