import { randomUUID } from 'node:crypto';
import { rm } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { noCounts } from '../core/batch.js';
import { formatCount } from '../core/errors.js';
import { type RetryPolicy, withRetry } from '../core/retry.js';
import { ConnectionPool } from '../db/connection-pool.js';
import { duckdb } from '../db/duckdb/dialect.js';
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
import { Days } from './day-partitions.js';
import type { Destination, TableTransfer } from './destination.js';
import type { ExtractedTable } from './table.js';

/** Each holds rows of its own, so their number sets the memory. */
const THREADS = Math.min(3, availableParallelism());
const DEEPEST_PARTITION = 3;
const PARTITIONED = /\/(load_date|day)=[^/]+\/[^/]+$/;

/** The rows that are converted at once: those of one file, or by date those of one file for each of their days. */
interface Lot {
  spool: Spool;
  days: Days | undefined;
}

/** Partitioned Parquet in a folder or a bucket, and a JSON file for each table's checkpoint. */
export class Lake implements Destination {
  readonly label: string;
  readonly concurrency = Infinity;
  readonly holdsWideDecimals = false;
  private readonly duckdb = new ConnectionPool(duckdb(':memory:'), () => {});
  /** A conversion takes memory for all its rows. */
  private readonly inTurn = pLimit(1);
  private readonly today = new Date().toISOString().slice(0, 10);

  /** `fileBytes` is the most text that goes into one file. */
  constructor(
    private readonly root: StoreLocation,
    private readonly checkpoints: StoreLocation,
    private readonly fileBytes: number,
  ) {
    this.label = root.store.locate(root.path).replace(/(?<=.)\/+$/, '');
  }

  async open(): Promise<void> {
    // A bucket that does not exist would pass for one without checkpoints.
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
    // If the checkpoint was removed or put back, the rows of the later runs are about to come again.
    const covered = replace ? Infinity : (previous?.run ?? (previous?.last_checkpoint ? Infinity : 0));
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

  /** Reads a lot while the one before is converted and sent. Resolves with the number of rows. */
  private async stage(
    transfer: TableTransfer,
    publication: Publication<TableCheckpoint>,
    run: number,
  ): Promise<number> {
    const { table, columns, pages } = transfer;
    const { spec } = table;
    const folder = await freshFolder({ ...this.root, path: pathIn(this.root.path, spec.name) });
    const tag = randomUUID();
    let [rows, lots, files] = [0, 0, 0];
    const newLot = (): Lot => ({
      spool: new Spool(join(folder, `${lots++}.tsv`), columns),
      days: spec.strategy === 'date' ? new Days(table) : undefined,
    });
    const send = async (full: Lot, into: string): Promise<void> => {
      const parts = await this.inTurn(() => this.convert(table, full, into)).finally(() => full.spool.remove());
      const pathOf = (partition: string): string => `${spec.name}/${partition}${partName(run, tag, files++)}`;
      await publication.add(parts.map(({ file, partition }) => ({ file, path: pathOf(partition) })));
    };
    let lot = newLot();
    let sending = Promise.resolve();
    const rotate = async (): Promise<void> => {
      await sending;
      rows += lot.spool.rows;
      sending = send(lot, join(folder, String(lots)));
      // Its error is met when it is next waited for.
      sending.catch(() => {});
      lot = newLot();
    };
    try {
      for await (const page of pages) {
        if (lot.spool.rows > 0 && lot.spool.bytes + page.bytes.length > this.fileBytes) await rotate();
        lot.days?.note(page);
        await lot.spool.add(page);
      }
      if (lot.spool.rows > 0) await rotate();
      await sending;
      return rows;
    } finally {
      await Promise.allSettled([sending, lot.spool.remove()]);
      await rm(folder, { recursive: true, force: true });
    }
  }

  private async convert(table: ExtractedTable, { spool, days }: Lot, folder: string): Promise<Part[]> {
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
    return new Publication(this.root, { waiting: `_etl/extracting/${table}`, retry, record });
  }

  private checkpointPath(table: string): string {
    return pathIn(this.checkpoints.path, `${table}.json`);
  }
}
