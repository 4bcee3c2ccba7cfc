import { randomUUID } from 'node:crypto';
import { defaultSettings } from '../config/settings.js';
import { EtlError } from '../core/errors.js';
import type { ColumnSchema, TableSchema } from '../core/schema.js';
import { ConnectionPool } from '../db/connection-pool.js';
import type { Dialect } from '../db/dialect.js';
import type { RowPage } from '../db/row-pages.js';
import type { SourceColumn } from '../db/snapshot.js';
import { type EncodedPage, openTarget, writeRows } from '../engine/index.js';
import {
  clearOlderCheckpoints,
  extractPipelineOf,
  readExtractCheckpoint,
} from '../sinks/sql/ledger/extract-checkpoints.js';
import { CHECKPOINT_VERSION, parseCheckpoint, type TableCheckpoint } from './checkpoint.js';
import type { Destination, TableTransfer } from './destination.js';
import type { ExtractedTable } from './table.js';

/** Extracts into a target of `load`. A table's checkpoint commits with the table's last batch. */
export class SinkDestination implements Destination {
  readonly label: string;
  readonly concurrency: number;
  readonly holdsWideDecimals: boolean;
  private readonly database: ConnectionPool | undefined;

  /** Without a dialect the target is `-` or `null`, which keep no checkpoints. */
  constructor(
    private readonly target: string,
    private readonly source: Dialect,
    dialect: Dialect | undefined,
  ) {
    this.label = dialect?.label ?? target;
    this.concurrency = dialect?.supportsConcurrentWriters ? Infinity : 1;
    this.holdsWideDecimals = !dialect || dialect.hasUnlimitedDecimals || dialect.name === source.name;
    this.database = dialect && new ConnectionPool(dialect, () => {});
  }

  async open(): Promise<void> {
    await this.database?.query('SELECT 1');
    if (this.database?.dialect.name === this.source.name && (await this.isSource(this.database))) {
      throw new EtlError('ETL_USAGE', `${this.label} is the source itself.`, {
        hint: 'Name another database in --to.',
      });
    }
  }

  /** There is nothing to do, because the sink itself deals with what a crash has left. */
  async recover(): Promise<void> {}

  async checkpoint(table: string): Promise<TableCheckpoint | undefined> {
    const json = this.database && (await readExtractCheckpoint(this.database, table));
    if (json === undefined) return undefined;
    const checkpoint = parseCheckpoint(json);
    if (checkpoint.format_version! <= CHECKPOINT_VERSION) return checkpoint;
    const reason = `the checkpoint of ${table} in ${this.label} has format ${checkpoint.format_version}.`;
    throw new EtlError('ETL_VERSION', reason, { hint: 'Upgrade etl-stream.' });
  }

  adapt(column: SourceColumn, { snapshot }: ExtractedTable): SourceColumn {
    return this.database ? snapshot.adaptColumn(column, this.database.dialect) : column;
  }

  async write(transfer: TableTransfer): Promise<void> {
    const { table, replace, retry } = transfer;
    const { name } = table.spec;
    const { database } = this;
    // A failed run leaves rows but no checkpoint. The next run reads those rows again, and an upsert replaces them.
    const settings = { ...defaultSettings(), onError: 'fail', write: replace ? 'overwrite' : 'upsert' } as const;
    const load = {
      id: randomUUID(),
      source: name,
      location: `${this.source.label}/${name}`,
      headBytes: 0,
      headDigest: '',
    };
    const writer = await openTarget(database?.dialect ?? this.target, {
      pipeline: extractPipelineOf(name),
      settings,
      inputs: { id: load.id, reload: false },
      retry,
      notify: retry.notify,
      signal: retry.signal,
    });
    try {
      await writer.connect('full');
      await writeRows(writer, pagesOf(transfer), { table: schemaOf(transfer), load, settings });
      await writer.retry(async () => writer.sink.ledger?.mark(load, 'finished'));
      await writer.finish();
    } catch (error) {
      await writer.sink.ledger?.mark(load, 'failed').catch(() => {});
      throw error;
    } finally {
      await writer.close();
    }
    if (database && writer.totals.read > 0) await writer.retry(() => clearOlderCheckpoints(database, name, load.id));
  }

  async close(): Promise<void> {
    await this.database?.close();
  }

  /** Two different addresses may name the same database. If they do, a lock taken through one blocks the other. */
  private async isSource(target: ConnectionPool): Promise<boolean> {
    const source = new ConnectionPool(this.source, () => {});
    const name = randomUUID();
    try {
      return (
        (await source.locks.tryLock(name)) && (await target.use((session) => target.dialect.isLocked!(session, name)))
      );
    } finally {
      await source.close();
    }
  }
}

function schemaOf({ table, columns }: TableTransfer): TableSchema {
  const key = table.key.map(({ name }) => name);
  return {
    name: table.spec.name,
    columns: columns.map((column) => ({
      name: column.name,
      ...typeOf(column),
      required: key.includes(column.name),
      position: table.names.indexOf(column.name),
    })),
    key,
    keep: 'last',
    main: true,
  };
}

function typeOf({
  kind,
  precision,
  scale,
  zoned,
  dimensions,
}: SourceColumn): Omit<ColumnSchema, 'name' | 'required' | 'position'> {
  if (dimensions > 1 || (dimensions > 0 && kind === 'binary')) return { type: 'json' };
  const list = dimensions > 0 || undefined;
  if (kind === 'unsigned') return { type: 'decimal', precision: 20, scale: 0 };
  if (kind === 'binary') return { type: 'text', native: kind };
  return kind === 'real' ? { type: 'float', native: kind, list } : { type: kind, precision, scale, zoned, list };
}

/** Holds each page back until the next arrives, because only the last page may carry the checkpoint. */
async function* pagesOf(transfer: TableTransfer): AsyncGenerator<EncodedPage> {
  let held: RowPage | undefined;
  for await (const page of transfer.pages) {
    if (held) yield held;
    held = page;
  }
  if (held) yield { bytes: held.bytes, ends: held.ends, finalContext: JSON.stringify(await transfer.next()) };
}
