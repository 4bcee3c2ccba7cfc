import pLimit from 'p-limit';
import { defaultSettings } from '../config/settings.js';
import { noCounts } from '../core/batch.js';
import { EtlError } from '../core/errors.js';
import { MEGABYTE } from '../core/limits.js';
import { awaitLock, forFirstConnection, type RetryPolicy, stopped, withRetry } from '../core/retry.js';
import type { Connection } from '../db/connection.js';
import type { Dialect } from '../db/dialect.js';
import { failAsSource } from '../db/errors.js';
import { dialectFor } from '../db/registry.js';
import type { Snapshot } from '../db/snapshot.js';
import type { Observer, Summary } from '../engine/index.js';
import { lakeOf } from '../sinks/registry.js';
import { openSnapshot, sourceDialect } from '../sources/database/open-source.js';
import { pathIn } from '../storage/address.js';
import { openStore } from '../storage/open-store.js';
import type { Destination } from './destination.js';
import { type Extraction, type ExtractTableSpec, readExtraction } from './extract-file.js';
import { TableRun, type TableRunOptions } from './table-run.js';

export interface ExtractOptions extends Pick<Observer, 'onNotice' | 'onProgress'> {
  /** The name of a bundled extract file, or a YAML file. */
  file: string;
  /**
   * This option and the next three override the file's settings. With `to`, the file's `checkpoints` is ignored too.
   */
  to?: string;
  checkpoints?: string;
  concurrency?: number;
  pageSize?: number;
  /** Extracts every table from its start, and replaces the data at the destination. */
  reload?: boolean;
  retrySeconds?: number;
  signal?: AbortSignal;
}

/** Copies the new rows of a database's tables. It prints nothing, and rejects with a LoadError. */
export async function extract(options: ExtractOptions): Promise<Summary> {
  const file = await readExtraction(options.file);
  const source = await sourceDialect(file.source);
  const destination = await destinationOf(file, source, options);
  const run = new ExtractRun(file, source, destination, options);
  try {
    await run.execute();
    return run.summary();
  } catch (error) {
    throw error instanceof EtlError ? Object.assign(error, { summary: run.summary() }) : error;
  } finally {
    await destination.close();
  }
}

async function destinationOf(file: Extraction, source: Dialect, options: ExtractOptions): Promise<Destination> {
  if (options.to === undefined && file.missingVariable) throw file.missingVariable;
  const { to, checkpoints } =
    options.to === undefined ? { ...file, checkpoints: options.checkpoints ?? file.checkpoints } : options;
  if (to === undefined) throw new EtlError('ETL_USAGE', 'no destination is named.', { hint: 'Add --to parquet:DIR.' });
  const lake = lakeOf(to);
  if (lake !== undefined) {
    const places = [lake, checkpoints ?? pathIn(lake, '_checkpoints')].map((place) => openStore(place));
    const [root, checkpointStore] = await Promise.all(places);
    return new (await import('./lake.js')).Lake(root, checkpointStore, file.fileMb * MEGABYTE);
  }
  const dialect = to === 'null' || to === '-' ? undefined : await dialectFor(to);
  if (checkpoints !== undefined) {
    throw new EtlError('ETL_USAGE', 'a database keeps its checkpoints itself.', { hint: 'Leave out checkpoints.' });
  }
  return new (await import('./sink-destination.js')).SinkDestination(to, source, dialect);
}

class ExtractRun {
  private readonly started = performance.now();
  /** The number of rows of each table that has been published. */
  private readonly published = new Map<string, number>();
  private readonly progress = { source: '', bytes: 0, totalBytes: undefined, records: 0 };
  private readonly retry: RetryPolicy;

  constructor(
    private readonly file: Extraction,
    private readonly source: Dialect,
    private readonly destination: Destination,
    private readonly options: ExtractOptions,
  ) {
    const { retrySeconds: seconds = defaultSettings().retrySeconds, signal, onNotice } = options;
    this.retry = { seconds, signal, notify: (message) => onNotice?.(message) };
  }

  async execute(): Promise<void> {
    const atStart = forFirstConnection(this.retry);
    await withRetry(atStart, () => this.destination.open());
    let lockSession: Connection | undefined = await withRetry(atStart, () => this.connect());
    // A snapshot ends with its connection, so after a lost connection the unpublished tables start again in new
    // snapshots.
    await withRetry(this.retry, async () => {
      const connection = lockSession ?? (await this.connect());
      lockSession = undefined;
      try {
        const tables = this.file.tables.filter(({ name }) => !this.published.has(name));
        await this.lock(connection, tables);
        await this.attempt(connection, tables);
      } finally {
        await connection.close();
      }
    });
  }

  summary(): Summary {
    const tables = Object.fromEntries(this.file.tables.map(({ name }) => [name, this.published.get(name) ?? 0]));
    const rows = Object.values(tables).reduce((sum, count) => sum + count, 0);
    const totals = { ...noCounts(), read: rows, loaded: rows, resumed: 0, tables };
    const seconds = Math.round(performance.now() - this.started) / 1000;
    return {
      ...totals,
      seconds,
      targets: [{ target: this.destination.label, ...totals }],
      corruptFiles: [],
      setAside: false,
    };
  }

  private connect(): Promise<Connection> {
    return this.source.connect(() => {}).catch(failAsSource);
  }

  /**
   * The locks are taken in the source, since a bucket has no locks. All processes take them in the same order, to avoid
   * a deadlock.
   */
  private async lock(lockSession: Connection, tables: ExtractTableSpec[]): Promise<void> {
    for (const name of tables.map((table) => table.name).sort()) {
      await awaitLock(
        () => this.source.tryLock!(lockSession, `extract ${this.destination.label} ${name}`),
        this.retry.signal,
        () => this.retry.notify(`Another process is extracting ${name}; waiting for it.`),
      );
    }
  }

  /** Every table is checked before any is copied. The first failure stops the work on all tables. */
  private async attempt(lockSession: Connection, tables: ExtractTableSpec[]): Promise<void> {
    const { destination, options, file, progress } = this;
    const failed = new AbortController();
    const signal = AbortSignal.any([failed.signal, ...(options.signal ? [options.signal] : [])]);
    const snapshots: Snapshot[] = [];
    const closeAll = (): Promise<unknown> => Promise.all(snapshots.splice(0).map((snapshot) => snapshot.close()));
    const onAbort = (): void => {
      void closeAll();
    };
    signal.addEventListener('abort', onAbort);
    // A connection runs one statement at a time.
    const oneAtATime = pLimit(1);
    const runOptions: TableRunOptions = {
      destination,
      pageSize: options.pageSize ?? file.pageSize,
      reload: options.reload ?? false,
      retry: { ...this.retry, signal },
      async confirm() {
        signal.throwIfAborted();
        await oneAtATime(() => lockSession.query('SELECT 1'));
      },
      onPage({ bytes, ends }) {
        progress.bytes += bytes.length;
        progress.records += ends.length;
        options.onProgress?.(progress);
      },
    };
    // The first failure aborts the rest. The error is thrown only once all the work has ended.
    const allOrAbort = async <T>(work: Promise<T>[]): Promise<T[]> => {
      await Promise.all(work.map((each) => each.catch((error: unknown) => failed.abort(error))));
      if (signal.aborted) throw options.signal?.aborted ? stopped() : failed.signal.reason;
      return Promise.all(work);
    };

    const count = Math.min(options.concurrency ?? file.concurrency, destination.concurrency, tables.length);
    try {
      const queues = await allOrAbort(
        Array.from({ length: count }, async (_, session) => {
          const snapshot = await openSnapshot(this.source);
          snapshots.push(snapshot);
          const runs = [];
          for (const table of tables.filter((_, index) => index % count === session)) {
            signal.throwIfAborted();
            runs.push(await TableRun.check(snapshot, table, runOptions));
          }
          return runs;
        }),
      );
      await allOrAbort(
        queues.map(async (runs) => {
          for (const run of runs) {
            signal.throwIfAborted();
            this.published.set(run.name, await run.copy());
          }
        }),
      );
    } finally {
      signal.removeEventListener('abort', onAbort);
      await closeAll();
    }
  }
}
