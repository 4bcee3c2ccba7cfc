/** A target of `load` as the destination. A table's checkpoint commits with its last batch, as that range's context. */
import { randomUUID } from 'node:crypto';
import { pipeline } from 'node:stream/promises';
import { defaultSettings } from '../config/settings.js';
import type { Segment } from '../core/batch.js';
import { EtlError } from '../core/errors.js';
import type { ColumnSchema, TableSchema } from '../core/schema.js';
import { ConnectionPool } from '../db/connection-pool.js';
import type { Dialect } from '../db/dialect.js';
import { Batcher } from '../engine/stages/batcher.js';
import { FanOut } from '../engine/stages/fan-out.js';
import { TargetWriter } from '../engine/target-writer.js';
import { createSink } from '../sinks/registry.js';
import type { SinkOptions } from '../sinks/sink.js';
import { SqlSink } from '../sinks/sql/sql-sink.js';
import type { RowPage } from '../sources/database/pages.js';
import type { SourceColumn } from '../sources/database/source.js';
import { CHECKPOINT_VERSION, parseCheckpoint, type TableCheckpoint } from './checkpoint.js';
import type { Destination, TableTransfer } from './destination.js';
import type { ExtractedTable } from './table.js';

const LOADS_OF_TABLE = "SELECT id FROM _etl_loads WHERE pipeline = ? AND state <> 'replaced'";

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
    this.holdsWideDecimals = [undefined, 'postgres', source.name].includes(dialect?.name);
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

  /** The sink sees to that. */
  async recover(): Promise<void> {}

  async checkpoint(table: string): Promise<TableCheckpoint | undefined> {
    return this.database?.use(async (connection) => {
      for (const name of [table, '_etl_loads']) {
        if (!(await this.database!.dialect.describe(connection, name))) return undefined;
      }
      const [range] = await connection.query(
        `SELECT context FROM _etl_ranges JOIN _etl_loads ON id = load_id
         WHERE pipeline = ? AND state <> 'replaced' AND context <> '' ORDER BY started_at DESC LIMIT 1`,
        [pipelineOf(table)],
      );
      const checkpoint = range && parseCheckpoint(range.context!);
      if (!checkpoint || checkpoint.format_version! <= CHECKPOINT_VERSION) return checkpoint;
      const reason = `the checkpoint of ${table} in ${this.label} has format ${checkpoint.format_version}.`;
      throw new EtlError('ETL_VERSION', reason, { hint: 'Upgrade etl-stream.' });
    });
  }

  adapt(column: SourceColumn, { snapshot }: ExtractedTable): SourceColumn {
    const isDate = column.kind === 'date' || column.kind === 'timestamp';
    if (!isDate || snapshot.dialect.name !== 'postgres' || this.database?.dialect.name !== 'duckdb') return column;
    // DuckDB would take `0044-03-15 BC` for a date in the year 44.
    const text = `(${column.sql})::text`;
    const sql = `CASE WHEN ${text} LIKE '%BC%' THEN regexp_replace(${text}, '(-[0-9]+)( [0-9:.]+)? BC', E'\\\\1 (BC)\\\\2', 'g') ELSE ${text} END`;
    return { ...column, sql };
  }

  async write(transfer: TableTransfer): Promise<void> {
    const { table, replace, retry } = transfer;
    const { name } = table.spec;
    const settings = { ...defaultSettings(), onError: 'fail' as const };
    const load = {
      id: randomUUID(),
      source: name,
      location: `${this.source.label}/${name}`,
      headBytes: 0,
      headDigest: '',
    };
    const options: SinkOptions = {
      ...retry,
      pipeline: pipelineOf(name),
      // A run that failed has left rows but no checkpoint, and the key settles them when they come again.
      mode: replace ? 'overwrite' : 'upsert',
      inputs: load.id,
      reload: false,
      concurrency: settings.writeConcurrency,
    };
    // The sinks share a dialect, since one process may open a DuckDB file only once.
    const sink = this.database
      ? new SqlSink(this.label, this.database.dialect, options)
      : await createSink(this.target, options);
    const writer = new TargetWriter(sink, settings, retry, {});
    const schema = [schemaOf(transfer)];
    const fanOut = new FanOut((batch) => [writer.deliver(batch, load)], settings.writeConcurrency);
    try {
      await writer.retry(() => sink.open());
      await writer.prepare(schema);
      await pipeline(segmentsOf(transfer, schema), new Batcher(settings.batchSize), fanOut);
      await writer.retry(async () => sink.ledger?.mark(load, 'finished'));
      await writer.retry(() => sink.finish(true));
    } catch (error) {
      await fanOut.settled();
      await sink.ledger?.mark(load, 'failed').catch(() => {});
      throw fanOut.failure ?? error;
    } finally {
      await sink.close();
    }
    if (writer.totals.read === 0) return;
    const sql = `UPDATE _etl_ranges SET context = '' WHERE context <> '' AND load_id IN (${LOADS_OF_TABLE} AND id <> ?)`;
    await writer.retry(async () => this.database?.query(sql, [pipelineOf(name), load.id]));
  }

  async close(): Promise<void> {
    await this.database?.close();
  }

  /** Two addresses may name one database, but then they share their locks. */
  private async isSource(target: ConnectionPool): Promise<boolean> {
    const source = new ConnectionPool(this.source, () => {});
    const name = randomUUID();
    try {
      return (await source.locks.tryLock(name)) && !(await target.locks.tryLock(name));
    } finally {
      await source.close();
    }
  }
}

function pipelineOf(table: string): string {
  return `extract ${table}`;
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

/** Each page waits for the next, since only the last may carry the checkpoint. */
async function* segmentsOf(transfer: TableTransfer, schema: TableSchema[]): AsyncGenerator<Segment> {
  let [offset, line] = [0, 1];
  const segmentOf = ({ bytes, ends }: RowPage, context: string): Segment => {
    const [records, spans] = [new Int32Array(ends.length), new Int32Array(2 * ends.length)];
    for (let row = 0, start = 0; row < ends.length; start = ends[row++]) {
      records[row] = row;
      spans[2 * row] = start;
      spans[2 * row + 1] = ends[row];
    }
    // All zeros: each record is mapped, and its row is new to this run.
    const [statuses, dedupStatuses] = [new Uint8Array(ends.length), new Uint8Array(ends.length)];
    const place = { offset, line };
    [offset, line] = [offset + bytes.length, line + ends.length];
    return {
      ...place,
      raw: bytes,
      spans,
      statuses,
      problems: new Map(),
      contexts: [[0, '']],
      schema,
      tables: [{ bytes, ends, records, hashes: new Int32Array(), dedupStatuses }],
      end: { offset, line, context, digest: '' },
      last: context !== '',
    };
  };
  let held: RowPage | undefined;
  for await (const page of transfer.pages) {
    if (held) yield segmentOf(held, '');
    held = page;
  }
  if (held) yield segmentOf(held, JSON.stringify(await transfer.next()));
}
