import { defaultSettings } from '../config/settings.js';
import type { Reject } from '../core/batch.js';
import { withoutRepeats } from '../core/notices.js';
import type { RetryPolicy } from '../core/retry.js';
import { quoteText } from '../db/quote.js';
import { fileSystemError } from '../storage/errors.js';
import type { JobContext, JobSummary, LazyInput, WriteLocation } from './context.js';
import { DuckdbSession, type JobTable } from './duckdb-session.js';
import type { JobDestination } from './formats/job-format.js';
import { readByName } from './formats/read-by-name.js';
import { formatNamed } from './formats/registry.js';
import { SparkOptions } from './formats/spark-options.js';
import type { JobRunOptions } from './job-run-options.js';
import { rewrite, type SqlStyle } from './sql/rewrite.js';
import { replaceTables, type TableName } from './sql/table-names.js';
import type { SqlDialect, Token } from './sql/tokens.js';
import { type JobTarget, openJobTarget } from './target.js';
import { loadUserFunctions, registerFunctions } from './udf.js';

const FORMAT_PREFIX = /^(csv|json|xml|text|parquet|avro|orc|delta)$/i;

/**
 * One run of a job file or of the `sql` command. It resolves the table names in the user's SQL, and holds the views,
 * the lazy inputs, the `--to` target and the summary. The SQL itself runs in its `DuckdbSession`.
 */
export class JobRun implements JobContext {
  readonly summary: JobSummary = { outputs: [], rejected: 0, malformed: 0, corruptFiles: [], seconds: 0 };
  readonly lazyInputs = new Set<LazyInput>();
  /** The user's views, by lower-case name. */
  readonly views = new Map<string, JobTable>();
  readonly explaining: boolean;
  readonly retry: RetryPolicy;
  target!: JobTarget;
  /** The last operator or statement is running, so no input will be read after its write. */
  isLastStep = false;

  private constructor(
    readonly duckdb: DuckdbSession,
    readonly style: SqlStyle,
    private readonly options: JobRunOptions,
  ) {
    this.explaining = options.onPlan !== undefined;
    this.retry = { seconds: defaultSettings().retrySeconds, signal: options.signal, notify: this.notify };
  }

  /** Opens a run, passes it to `work`, and closes it. */
  static async use(
    options: JobRunOptions & { dialect: SqlDialect },
    work: (run: JobRun) => Promise<void>,
  ): Promise<JobSummary> {
    const started = performance.now();
    const functions = await loadUserFunctions(options.udf ?? []);
    const duckdb = await DuckdbSession.open(options);
    try {
      await registerFunctions(functions, duckdb);
      const run = new JobRun(duckdb, { dialect: options.dialect, functions: new Set(functions.keys()) }, options);
      run.target = await openJobTarget(options.to ?? defaultSettings().to[0], run);
      await work(run);
      return { ...run.summary, seconds: Math.round(performance.now() - started) / 1000 };
    } catch (error) {
      throw error instanceof Error && 'syscall' in error
        ? fileSystemError('the folder for temporary files', error)
        : error;
    } finally {
      await duckdb.close();
    }
  }

  /** Passes each distinct notice on once. */
  readonly notify = withoutRepeats((message) => this.options.onNotice?.(message));

  onReject(reject: Reject): void {
    this.options.onReject?.(reject);
  }

  /**
   * Defines a view for a query in the user's dialect. The view inherits the largest file count of the tables it reads.
   */
  async query(tokens: Token[], operands?: Map<string, JobTable>): Promise<JobTable> {
    const tablesRead = new Map<string, JobTable | undefined>();
    const resolved = await replaceTables(tokens, async (name) => {
      const key = JSON.stringify(name);
      if (!tablesRead.has(key)) {
        const operand = operands?.get(name.parts.join('.').toLowerCase());
        tablesRead.set(key, operand ?? (await this.findTable(name)));
      }
      return tablesRead.get(key)?.sql;
    });
    const sql = `SELECT * FROM (${rewrite(resolved, this.style)})`;
    const table = await this.duckdb.define(sql, this.style.dialect === 'spark');
    const fileCounts = [...tablesRead.values()].flatMap((each) => each?.partitions ?? []);
    return { ...table, partitions: fileCounts.length > 0 ? Math.max(...fileCounts) : undefined };
  }

  async write(table: JobTable, destination: JobDestination): Promise<void> {
    await (this.explaining ? this.explain(table) : destination(table, this));
  }

  async explain(table: JobTable): Promise<void> {
    const query = `SELECT * FROM ${table.sql}`;
    const fetched = await this.fetchLazyInputs(query);
    const [[, plan]] = await this.withoutStatistics(`EXPLAIN ${query}`);
    this.options.onPlan?.([
      ...fetched.map((statement) => `Sent to ${statement}`),
      ...String(plan).trimEnd().split('\n'),
    ]);
  }

  async fetchInputsFor(query: string): Promise<void> {
    await this.fetchLazyInputs(query);
  }

  async pinInputsAt(place: WriteLocation): Promise<void> {
    if (this.isLastStep) return;
    for (const input of this.lazyInputs) {
      if (!input.isChangedBy(place)) continue;
      await input.pin();
      this.lazyInputs.delete(input);
    }
  }

  /** Fetches what the query needs from database servers. Returns the statements sent, for `--explain`. */
  private async fetchLazyInputs(query: string): Promise<string[]> {
    const fetchable = [...this.lazyInputs].filter((input) => input.fetch);
    if (fetchable.length === 0) return [];
    const [[json]] = await this.withoutStatistics(
      `SELECT json_serialize_plan(${quoteText(query)}, optimize := true, skip_null := true)`,
    );
    // If DuckDB cannot serialise the plan, `plans` is undefined and every table is fetched in full.
    const { plans } = JSON.parse(json as string) as { plans?: unknown };
    const statements: string[] = [];
    for (const input of fetchable) {
      const statement = await input.fetch!(plans);
      if (statement !== undefined) statements.push(statement);
    }
    return statements;
  }

  /** With statistics, the optimiser would drop the lazy tables from the plan, because they are still empty. */
  private async withoutStatistics(sql: string): Promise<unknown[][]> {
    await this.duckdb.run("SET disabled_optimizers = 'statistics_propagation'");
    const rows = await this.duckdb.rows(sql);
    await this.duckdb.run('RESET disabled_optimizers');
    return rows;
  }

  /** Looks for a view, then for a table of `--to`, then for files. Returns undefined to leave the name to DuckDB. */
  private async findTable({ parts, kind }: TableName): Promise<JobTable | undefined> {
    const view = this.views.get(parts.join('.').toLowerCase());
    if (view) return view;
    if (kind === 'quoted' && parts.length === 2 && FORMAT_PREFIX.test(parts[0])) {
      return formatNamed(parts[0]).source({ path: parts[1], options: new SparkOptions() })(this);
    }
    // `formatNamed` throws the error that ORC is not supported.
    if (kind === 'string' && /\.orc$/i.test(parts[0])) formatNamed('orc');
    const stored = kind === 'string' ? undefined : await this.target.find(parts);
    const isFile = kind === 'string' || (kind === 'quoted' && parts.length === 1 && /[./]/.test(parts[0]));
    return stored ?? (isFile ? readByName(parts[0], this.options, this) : undefined);
  }
}
