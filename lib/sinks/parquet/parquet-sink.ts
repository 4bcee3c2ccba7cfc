import { EtlError } from '../../core/errors.js';
import { serialOf, type TableSchema } from '../../core/schema.js';
import type { StoreLocation } from '../../storage/open-store.js';
import type { Ledger, SchemaStore, Sink, SinkOptions, WriteResult } from '../sink.js';
import { foreignKeysOf, namesWithLookups } from '../sql/schema/definitions.js';
import { mergeSchemas } from '../sql/schema/migration.js';
import { SqlSink } from '../sql/sql-sink.js';
import type { WriteBatch } from '../write-batch.js';
import { folderOf, isSystemTable, partsOf } from './layout.js';
import { StagingDatabase } from './staging-database.js';

const MAX_PARTITION_DEPTH = 8;

/**
 * Writes each table as a folder of Parquet files. Batches commit to a DuckDB workspace, which settles keys, look-ups
 * and changes of the schema as it does for any DuckDB target. `finish` publishes the result.
 */
export class ParquetSink implements Sink {
  readonly label: string;
  readonly ledger: Ledger;
  readonly schemas: SchemaStore;
  private readonly staging: StagingDatabase;
  private readonly sink: SqlSink;
  /** The tables that a write looks rows up in. */
  private searched: string[] = [];
  private finished = false;

  constructor(
    root: StoreLocation,
    private readonly options: SinkOptions,
  ) {
    this.staging = new StagingDatabase(root);
    this.label = this.staging.dialect.label;
    this.sink = new SqlSink(this.label, this.staging.dialect, options);
    this.ledger = this.sink.ledger;
    this.schemas = this.sink.schemas;
  }

  async open(): Promise<void> {
    await this.staging.open();
    await this.sink.open();
  }

  async prepare(schema: TableSchema[]): Promise<void> {
    const { staging, sink } = this;
    const names = namesWithLookups(schema);
    for (const name of names) await this.checkIsOurs(name);
    const stored = await staging.definitions();
    const changes = (table: TableSchema): boolean => {
      const before = stored.find(({ name }) => name === table.name);
      return before !== undefined && JSON.stringify(mergeSchemas(before, table)) !== JSON.stringify(before);
    };
    const needsAll = this.options.mode === 'overwrite' || schema.some(({ backfill, merging }) => backfill ?? merging);
    await staging.restore(needsAll ? names : schema.filter(changes).map(({ name }) => name));
    await sink.prepare(schema);

    for (const table of schema) {
      const serial = serialOf(table);
      if (!serial || needsAll) continue;
      const published = await staging.highestId(table.name, serial.name);
      sink.highestIds.set(table.name, Math.max(published, sink.highestIds.get(table.name) ?? 0));
    }
    this.searched = [
      ...names.slice(schema.length),
      ...schema.filter(({ key, owner }) => key.length > 0 || owner?.replace).map(({ name }) => name),
      ...schema.flatMap(foreignKeysOf).flatMap(({ parent, byConstruction }) => (byConstruction ? [] : [parent])),
    ];
  }

  /** Only now are the tables needed, so that an input which is skipped costs nothing. */
  async write(batch: WriteBatch): Promise<WriteResult> {
    await batch.awaitPreviousBatch();
    await this.staging.restore(this.searched);
    return this.sink.write(batch);
  }

  async finish(complete: boolean): Promise<void> {
    await this.sink.finish(complete);
    if (!complete && this.options.mode === 'overwrite') return;
    await this.staging.publish();
    this.finished = true;
  }

  async close(): Promise<void> {
    try {
      // A pipe is marked as finished after its rows are published.
      if (this.finished) await this.staging.publish();
    } finally {
      await this.sink.close();
      await this.staging.close();
    }
  }

  private async checkIsOurs(table: string): Promise<void> {
    const { staging } = this;
    if (isSystemTable(table) || staging.isListed(table)) return;
    if ((await partsOf(staging.root, table, MAX_PARTITION_DEPTH)).length === 0) return;
    throw new EtlError(
      'ETL_SCHEMA',
      `the folder ${folderOf(table)} in ${this.label} has Parquet files that no load wrote.`,
      {
        hint: 'Move them away, or choose another folder or another name for the table.',
      },
    );
  }
}
