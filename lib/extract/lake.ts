import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { noCounts } from '../core/batch.js';
import { formatCount } from '../core/errors.js';
import { type RetryPolicy, withRetry } from '../core/retry.js';
import { ConnectionPool } from '../db/connection-pool.js';
import { createDialect } from '../db/duckdb/dialect.js';
import { quoteStandard } from '../db/quote.js';
import type { SourceColumn } from '../db/snapshot.js';
import { measureRecords } from '../engine/index.js';
import { isPart, type Part, partName, runOf, writeParts } from '../formats/parquet/write-parts.js';
import { Spool } from '../sources/database/spool.js';
import { pathIn } from '../storage/address.js';
import type { StoreLocation } from '../storage/open-store.js';
import { Publication } from '../storage/publish.js';
import { listAll, readJson, writeJson } from '../storage/stored-json.js';
import { freshFolder } from '../storage/work-folder.js';
import { measure } from '../telemetry/metrics.js';
import { CHECKPOINT_VERSION, parseCheckpoint, type TableCheckpoint } from './checkpoint.js';
import { DayPartitions } from './day-partitions.js';
import type { Destination, TableTransfer } from './destination.js';
import type { ExtractedTable } from './table.js';

/** Each of DuckDB's threads buffers rows of its own, so their number determines the memory. */
const THREADS = Math.min(3, availableParallelism());
const DEEPEST_PARTITION = 3;
const PARTITIONED = /\/(load_date|day)=[^/]+\/[^/]+$/;

/**
 * The rows that are converted to Parquet at once. They become one file, or with the `date` strategy one file for each
 * day.
 */
interface Batch {
  spool: Spool;
  days: DayPartitions | undefined;
}

/** A checkpoint from another tool has no run number, and covers all the files if it has a position. */
function lastRunCoveredBy(checkpoint: TableCheckpoint | undefined): number {
  return checkpoint?.run ?? (checkpoint?.last_checkpoint ? Infinity : 0);
}

/** Partitioned Parquet in a folder or a bucket, and a JSON file for each table's checkpoint. */
export class Lake implements Destination {
  readonly label: string;
  readonly concurrency = Infinity;
  readonly holdsWideDecimals = false;
  private readonly duckdb = new ConnectionPool(createDialect(':memory:'), () => {});
  /** A conversion holds all its rows in memory. */
  private readonly oneAtATime = pLimit(1);
  private readonly today = new Date().toISOString().slice(0, 10);

  /** `fileBytes` is the most bytes of rows, before conversion, that go into one file. */
  constructor(
    private readonly root: StoreLocation,
    private readonly checkpoints: StoreLocation,
    private readonly fileBytes: number,
  ) {
    this.label = root.store.locate(root.path).replace(/(?<=.)\/+$/, '');
  }

  async open(): Promise<void> {
    // Without this listing, a bucket that does not exist would look like a bucket without checkpoints.
    await Promise.all([this.root, this.checkpoints].map((place) => listAll(place, '_etl', 0)));
  }

  recover(table: string, retry: RetryPolicy): Promise<void> {
    return this.publication(table, retry).recover();
  }

  checkpoint(table: string): Promise<TableCheckpoint | undefined> {
    return readJson(this.checkpoints.store, this.checkpointPath(table), CHECKPOINT_VERSION, parseCheckpoint);
  }

  adapt(column: SourceColumn): SourceColumn {
    return column;
  }

  async write(transfer: TableTransfer): Promise<void> {
    const { table, previous, replace, retry } = transfer;
    const { name } = table.spec;
    const started = performance.now();
    const listed = await withRetry(retry, () => listAll(this.root, name, DEEPEST_PARTITION));
    const stored = listed.filter((path) => isPart(path) && PARTITIONED.test(path));
    const run = 1 + stored.reduce((latest, path) => Math.max(latest, runOf(path)), previous?.run ?? 0);
    // If the checkpoint was removed or restored from an older copy, the rows of the later runs are about to be
    // extracted again. The files of those runs are moved away.
    const covered = replace ? Infinity : lastRunCoveredBy(previous);
    const superseded = stored.filter((path) => runOf(path) > covered);
    const publication = this.publication(name, retry);
    try {
      const rows = await this.stage(transfer, publication, run);
      const next = await transfer.next();
      if (!next) return;
      await publication.commit({
        remove: replace ? stored : [],
        move: superseded.map((path) => [path, `_etl/superseded/${path}.old`]),
        note: { ...next, run },
      });
      measure('rows', rows, { table: name, target: this.label });
      measure('batchSeconds', (performance.now() - started) / 1000, { target: this.label });
      measureRecords({ ...noCounts(), loaded: rows });
    } finally {
      await publication.discard();
    }
    if (superseded.length === 0) return;
    const count = formatCount(superseded.length);
    retry.notify(`${name}: files that its checkpoint did not cover (${count}) have moved to _etl/superseded.`);
  }

  async close(): Promise<void> {
    await Promise.all([this.duckdb.close(), this.root.store.close(), this.checkpoints.store.close()]);
  }

  /** Reads each batch while the previous batch is converted and uploaded. Resolves with the number of rows. */
  private async stage(
    transfer: TableTransfer,
    publication: Publication<TableCheckpoint>,
    run: number,
  ): Promise<number> {
    const { table, columns, pages } = transfer;
    const { spec } = table;
    const folder = await freshFolder({ ...this.root, path: pathIn(this.root.path, spec.name) });
    const tag = randomUUID();
    let rows = 0;
    let batches = 0;
    let files = 0;
    const newBatch = (): Batch => ({
      spool: new Spool(join(folder, `${batches++}.tsv`), columns),
      days: spec.strategy === 'date' ? new DayPartitions(table) : undefined,
    });
    const send = async (full: Batch, into: string): Promise<void> => {
      const parts = await this.oneAtATime(() => this.convert(table, full, into)).finally(() => full.spool.remove());
      const pathOf = (partition: string): string => `${spec.name}/${partition}${partName(run, tag, files++)}`;
      await publication.add(parts.map(({ file, partition }) => ({ file, path: pathOf(partition) })));
    };
    let batch = newBatch();
    let sending = Promise.resolve();
    const rotate = async (): Promise<void> => {
      await sending;
      rows += batch.spool.rows;
      sending = send(batch, join(folder, String(batches)));
      // An error is thrown at the next `await sending`, and must not count as unhandled until then.
      sending.catch(() => {});
      batch = newBatch();
    };
    try {
      for await (const page of pages) {
        if (batch.spool.rows > 0 && batch.spool.bytes + page.bytes.length > this.fileBytes) await rotate();
        batch.days?.add(page);
        await batch.spool.add(page);
      }
      if (batch.spool.rows > 0) await rotate();
      await sending;
      return rows;
    } finally {
      await Promise.allSettled([sending, batch.spool.remove()]);
      await rm(folder, { recursive: true, force: true });
    }
  }

  private async convert(table: ExtractedTable, { spool, days }: Batch, folder: string): Promise<Part[]> {
    const query = `SELECT ${table.names.map(quoteStandard).join(', ')} FROM (${await spool.finish()})`;
    return this.duckdb.use(async (connection) => {
      await connection.query(`SET threads = ${THREADS}`);
      if (days) return days.write(connection, query, folder);
      const [{ file }] = await writeParts(connection, query, folder);
      return [{ file, partition: `load_date=${this.today}/` }];
    });
  }

  private publication(table: string, retry: RetryPolicy): Publication<TableCheckpoint> {
    const record = (checkpoint: TableCheckpoint): Promise<void> =>
      writeJson(this.checkpoints.store, this.checkpointPath(table), checkpoint);
    return new Publication(this.root, { pendingFolder: `_etl/extracting/${table}`, retry, record });
  }

  private checkpointPath(table: string): string {
    return pathIn(this.checkpoints.path, `${table}.json`);
  }
}
