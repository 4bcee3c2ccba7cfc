import { mkdir, mkdtemp, rm } from 'node:fs/promises';
import { availableParallelism, tmpdir, totalmem } from 'node:os';
import { join } from 'node:path';
import type { DuckDBConnection, DuckDBDataChunk, DuckDBInstance, Json } from '@duckdb/node-api';
import { EtlError, messageOf } from '../core/errors.js';
import type { TableColumn } from '../db/duckdb/data-type.js';
import { openDuckdb } from '../db/duckdb/instance.js';
import { chunksOf, describeColumns } from '../db/duckdb/results.js';
import { jsonRow } from '../db/duckdb/value-sql.js';
import { quoteText } from '../db/quote.js';
import { type Part, type PartOptions, writeParts } from '../formats/parquet/write-parts.js';
import { coerce, type DuckdbErrorJson, equalitiesAsLessThan } from './sql/coercion.js';
import { OPERATOR_MACROS } from './sql/rewrite.js';
import type { SqlDialect } from './sql/tokens.js';

/** A table of a job. Most are views, which cost nothing until an output reads them. */
export interface JobTable {
  /** What follows FROM to read the table, usually its name in the `DuckdbSession`. */
  sql: string;
  columns: TableColumn[];
  /** How many files an output of this table gets. */
  partitions?: number;
}

export interface DuckdbSessionOptions {
  dialect: SqlDialect;
  /** In bytes. Default: half of the machine's memory. */
  memoryLimit?: number;
  /** Where to spill. Default: the system's folder for temporary files. */
  tempDir?: string;
  signal?: AbortSignal;
}

const SETTINGS = "SET TimeZone = 'UTC'; SET errors_as_json = true; SET parquet_metadata_cache = true";
/** As in Spark, NULL sorts as the smallest value, and a division by zero gives NULL. */
const SPARK_SETTINGS =
  "SET default_null_order = 'nulls_first_on_asc_last_on_desc'; SET ieee_floating_point_ops = false";
const MAX_COERCIONS = 500;
/**
 * Memory that DuckDB cannot spill grows with the threads and with the size of the Parquet row groups being written. So
 * both are scaled to the memory limit.
 */
const BYTES_PER_THREAD = 100e6;
const BYTES_PER_GROUP_ROW = 8192;
const DEFAULT_GROUP_ROWS = 122_880;
/** How many row groups' worth of rows a partitioned write buffers before it flushes. */
const BUFFERED_GROUPS = 4;

/**
 * The in-memory DuckDB instance and the scratch folder of one `JobRun`. It runs SQL in DuckDB's own dialect, and knows
 * nothing of operators, formats or `--to`. Its queries throw only EtlErrors.
 */
export class DuckdbSession {
  private nameCount = 0;
  /** The name of the input behind each scratch file, to show in error messages in place of the scratch path. */
  readonly inputNames = new Map<string, string>();

  private constructor(
    private readonly instance: DuckDBInstance,
    readonly connection: DuckDBConnection,
    private readonly folder: string,
    private readonly memory: number,
    private readonly options: DuckdbSessionOptions,
  ) {
    options.signal?.addEventListener('abort', this.interrupt);
  }

  static async open(options: DuckdbSessionOptions): Promise<DuckdbSession> {
    const parent = options.tempDir ?? tmpdir();
    const folder = await mkdir(parent, { recursive: true })
      .then(() => mkdtemp(join(parent, 'etl-job-')))
      .catch((cause: unknown) => {
        throw new EtlError('ETL_USAGE', `${messageOf(cause)}.`, { cause, hint: 'Give another --temp-dir.' });
      });
    const memory = options.memoryLimit ?? Math.min(totalmem(), process.constrainedMemory() || Infinity) / 2;
    const instance = await openDuckdb(':memory:', {
      memory_limit: `${Math.floor(memory)}B`,
      threads: String(Math.max(1, Math.min(availableParallelism(), Math.floor(memory / BYTES_PER_THREAD)))),
      temp_directory: join(folder, 'spill'),
    });
    const duckdb = new DuckdbSession(instance, await instance.connect(), folder, memory, options);
    await duckdb.run(`SET partitioned_write_flush_threshold = ${BUFFERED_GROUPS * duckdb.groupRows}`);
    await duckdb.run(`${SETTINGS}; ${OPERATOR_MACROS} ${options.dialect === 'spark' ? SPARK_SETTINGS : ''}`);
    return duckdb;
  }

  /** Has DuckDB write a query as Parquet files in the scratch folder. */
  async writeParquet(query: string, options: PartOptions): Promise<{ parts: Part[]; rows: number }> {
    let rows = 0;
    const counting = {
      query: async (copy: string): Promise<[]> => {
        rows = await this.run(copy);
        return [];
      },
    };
    const parts = await writeParts(counting, query, this.newPath(), { ...options, groupRows: this.groupRows });
    return { parts, rows };
  }

  newName(): string {
    return `_etl_${++this.nameCount}`;
  }

  newPath(): string {
    return join(this.folder, this.newName());
  }

  /** Resolves with the number of rows that the statement changed or wrote. */
  async run(sql: string): Promise<number> {
    return Number((await this.rows(sql))[0]?.[0] ?? 0);
  }

  async rows(sql: string): Promise<Json[][]> {
    return (await this.withEtlErrors(() => this.connection.runAndReadAll(sql))).getRowsJson();
  }

  /** Streams the result in chunks. No other statement may run until the stream has ended. */
  async *stream(sql: string): AsyncGenerator<DuckDBDataChunk> {
    const chunks = chunksOf(this.connection, sql, this.options.signal);
    for (;;) {
      const next = await this.withEtlErrors(() => chunks.next());
      if (next.done) break;
      yield next.value;
    }
    this.checkStop();
  }

  /** Evaluates the SQL expression `line` for each row of a table, and yields the strings in batches. */
  async *lines(line: string, { sql }: JobTable): AsyncGenerator<string[]> {
    for await (const chunk of this.stream(`SELECT ${line} FROM ${sql}`)) yield chunk.getColumnValues(0) as string[];
  }

  /** The rows as JSON objects, with their values as a load would print them. */
  jsonLines(table: JobTable): AsyncGenerator<string[]> {
    return this.lines(jsonRow(table.columns, { asStored: true }, true), table);
  }

  /**
   * Creates a view of the query, without running it. With `coercing`, adds the implicit casts that Spark would apply.
   */
  async define(query: string, coercing = false): Promise<JobTable> {
    const name = this.newName();
    const sql = coercing ? await this.withCasts(query) : query;
    await this.run(`CREATE VIEW ${name} AS ${sql}`);
    return this.describe(name);
  }

  async describe(name: string): Promise<JobTable> {
    return { sql: name, columns: await this.withEtlErrors(() => describeColumns(this.connection, name)) };
  }

  async checkSyntax(sql: string): Promise<void> {
    const [[answer]] = await this.rows(`SELECT json_serialize_sql(${quoteText(sql)})`);
    const { error_type: type, error_message: message } = JSON.parse(answer as string) as Record<string, string>;
    if (type === 'parser') throw new EtlError('ETL_SQL', `${message}.`);
  }

  checkStop(): void {
    if (this.options.signal?.aborted) throw new EtlError('ETL_STOPPED', 'the run was stopped.');
  }

  async close(): Promise<void> {
    this.options.signal?.removeEventListener('abort', this.interrupt);
    this.connection.closeSync();
    this.instance.closeSync();
    await rm(this.folder, { recursive: true, force: true });
  }

  /** Adds casts until DuckDB accepts the query, or reports an error that no cast fixes. */
  private async withCasts(query: string): Promise<string> {
    for (let round = 0; round < MAX_COERCIONS; round++) {
      const strict = equalitiesAsLessThan(query);
      let coerced = await this.fixTypeError(query, strict);
      if (!coerced && strict !== query) coerced = await this.fixTypeError(query, query);
      if (!coerced) break;
      query = coerced;
    }
    return query;
  }

  /** Prepares `trial`, which has the same offsets as `query`. If casts fix its error, returns `query` with them. */
  private async fixTypeError(query: string, trial: string): Promise<string | undefined> {
    try {
      (await this.connection.prepare(trial)).destroySync();
      return undefined;
    } catch (error) {
      return coerce(query, errorJsonOf(error));
    }
  }

  private get groupRows(): number {
    return Math.min(DEFAULT_GROUP_ROWS, Math.ceil(this.memory / BYTES_PER_GROUP_ROW));
  }

  private readonly interrupt = (): void => this.connection.interrupt();

  private async withEtlErrors<T>(work: () => Promise<T>): Promise<T> {
    this.checkStop();
    try {
      return await work();
    } catch (error) {
      throw this.toEtlError(error);
    }
  }

  private toEtlError(cause: unknown): EtlError {
    this.checkStop();
    if (cause instanceof EtlError) return cause;
    const { exception_type: type, exception_message: message } = errorJsonOf(cause);
    const lines = message
      .replace(/\n\t.*/g, '')
      .trim()
      .split(/\n+/);
    let reason = lines[0];
    let advice = lines.slice(1);
    for (const [path, label] of this.inputNames) reason = reason.replaceAll(path, label);
    // DuckDB has no distinct error type for a full disk or a missing table, so its wording is matched.
    if (/No space left|quota exceeded|max_temp_directory_size/i.test(message)) {
      return new EtlError('ETL_DISK_FULL', reason, { cause, hint: 'Free some space, or give another --temp-dir.' });
    }
    if (type === 'Out of Memory') advice = ['Raise --memory-limit. Collected lists and texts cannot spill to disk.'];
    // DuckDB's own advice would suggest our internal views and its system catalogs.
    if (reason.startsWith('Table with name')) advice = ["Name a view, a table of --to, or a file in 'quotes'."];
    const code = ['Parser', 'Binder', 'Catalog'].includes(type) ? 'ETL_SQL' : 'ETL_QUERY';
    return new EtlError(code, reason, { cause, hint: advice.join(' ') || undefined });
  }
}

function errorJsonOf(error: unknown): DuckdbErrorJson {
  const message = messageOf(error);
  try {
    return JSON.parse(message.slice(message.indexOf('{"exception_type"'))) as DuckdbErrorJson;
  } catch {
    return { exception_type: '', exception_message: message };
  }
}
