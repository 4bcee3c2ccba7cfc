import { EtlError } from '../core/errors.js';
import type { RetryPolicy } from '../core/retry.js';
import type { RowPage } from '../db/row-pages.js';
import type { Snapshot, SourceColumn } from '../db/snapshot.js';
import { BadDates } from '../sources/database/bad-dates.js';
import { fitColumns } from '../sources/database/fit-columns.js';
import { measure } from '../telemetry/metrics.js';
import { CHECKPOINT_VERSION, type TableCheckpoint } from './checkpoint.js';
import type { Destination } from './destination.js';
import type { ExtractTableSpec } from './extract-file.js';
import { Increment } from './increment.js';
import { ExtractedTable } from './table.js';
import { validate } from './validation.js';

export interface TableRunOptions {
  destination: Destination;
  pageSize: number;
  reload: boolean;
  retry: RetryPolicy;
  /** Throws if this process may have lost its locks on the tables. */
  confirm(): Promise<void>;
  onPage(page: RowPage): void;
}

/** One table in one snapshot: first checked, and then copied. */
export class TableRun {
  private rows = 0;
  private readonly notify = (message: string): void => this.options.retry.notify(`${this.name}: ${message}`);

  private constructor(
    private readonly table: ExtractedTable,
    private readonly previous: TableCheckpoint | undefined,
    private readonly increment: Increment | undefined,
    private readonly options: TableRunOptions,
  ) {}

  static async check(snapshot: Snapshot, spec: ExtractTableSpec, options: TableRunOptions): Promise<TableRun> {
    const { destination, reload, retry } = options;
    return withTableName(spec, async () => {
      const table = await ExtractedTable.open(snapshot, spec, retry.notify);
      await destination.recover(spec.name, retry);
      const previous = reload ? undefined : await destination.checkpoint(spec.name);
      const increment = table.cursor && new Increment(table, table.cursor, previous);
      await validate(table, increment?.start);
      return new TableRun(table, previous, increment, options);
    });
  }

  get name(): string {
    return this.table.spec.name;
  }

  /** Resolves with the number of rows that were published. */
  copy(): Promise<number> {
    const { table, previous, increment } = this;
    const { destination, reload, retry } = this.options;
    return withTableName(table.spec, async () => {
      await increment?.begin();
      const range = increment?.start === undefined ? undefined : table.compare(table.cursor!, '>=', increment.start);
      const unsettled = table.columns.filter(({ dimensions }) => dimensions > 0 || !destination.holdsWideDecimals);
      const fitted = await fitColumns(table.snapshot, unsettled, table.where(range), this.notify);
      const columns = table.columns.map((column) =>
        destination.adapt(fitted[unsettled.indexOf(column)] ?? column, table),
      );
      const replace = reload || !increment;
      const pages = this.pages(columns, range);
      await destination.write({ table, columns, replace, previous, pages, next: () => this.next(), retry });
      return this.rows;
    });
  }

  private async *pages(columns: SourceColumn[], range: string | undefined): AsyncGenerator<RowPage> {
    const badDates = new BadDates();
    for await (const read of this.table.pages(columns, range, this.options.pageSize)) {
      measure('bytesRead', read.bytes.length);
      const page = this.increment?.filterNew(read) ?? read;
      if (page.ends.length === 0) continue;
      this.rows += page.ends.length;
      badDates.count(page);
      this.options.onPage(page);
      yield page;
    }
    badDates.report(this.notify);
  }

  private async next(): Promise<TableCheckpoint | undefined> {
    const { table, previous, increment, rows } = this;
    if (rows === 0 && previous?.format_version !== undefined) return undefined;
    await this.options.confirm();
    const { last_checkpoint = null, ...window } = increment?.end(this.notify) ?? {};
    // A full refresh replaces the earlier rows. Another tool's checkpoint may lack the count.
    const earlierRows = increment ? Number(previous?.row_count) || 0 : 0;
    return {
      table_name: this.name,
      last_checkpoint,
      last_updated: new Date().toISOString(),
      row_count: earlierRows + rows,
      format_version: CHECKPOINT_VERSION,
      cursor: table.cursor?.name ?? null,
      key: table.key.map(({ name }) => name),
      ...window,
    };
  }
}

/**
 * Puts the table's name in errors. A database's errors do not say which table they are about, and a sink's errors name
 * a line, as if the rows came from a file.
 */
async function withTableName<T>({ name }: ExtractTableSpec, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (!(error instanceof EtlError)) throw error;
    const { code, reason } = error;
    const details = { position: { source: name }, cause: error };
    if (code === 'ETL_SOURCE' && !error.position) throw new EtlError(code, reason, details);
    if (code !== 'ETL_REFUSED') throw error;
    const hint = 'List the column in asText, or leave the row out with where.';
    throw new EtlError(code, reason, { ...details, hint });
  }
}
