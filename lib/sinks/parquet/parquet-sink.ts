import { EtlError } from '../../core/errors.js';
import { serialOf, type TableSchema } from '../../core/schema.js';
import type { StoreLocation } from '../../storage/open-store.js';
import type { RowIds } from '../row-ids.js';
import type { Ledger, SchemaStore, Sink, SinkOptions, WriteResult } from '../sink.js';
import { foreignKeysOf, namesWithLookups } from '../sql/schema/definitions.js';
import { mergeSchemas } from '../sql/schema/migration.js';
import { SqlSink } from '../sql/sql-sink.js';
import type { WriteBatch } from '../write-batch.js';
import { LakePublisher } from './lake-publisher.js';
import { folderOf, isSystemTable, partsOf } from './layout.js';
import { StagingDatabase } from './staging-database.js';

/** How many levels below a table's folder to look for files that another tool has written. */
const MAX_PARTITION_DEPTH = 8;

/**
 * Writes each table as a folder of Parquet files. Batches commit to a staging database in DuckDB, where a SqlSink
 * handles keys, look-ups and schema changes as for any DuckDB target. `finish` publishes the result.
 */
export class ParquetSink implements Sink {
  readonly label: string;
  readonly ledger: Ledger;
  readonly schemas: SchemaStore;
  readonly ids: RowIds;
  private readonly staging: StagingDatabase;
  private readonly publisher: LakePublisher;
  private readonly sink: SqlSink;
  /** The tables in which a write looks up rows, and whose published rows must therefore be restored. */
  private searchedTables: string[] = [];
  private finished = false;

  constructor(
    root: StoreLocation,
    private readonly options: SinkOptions,
  ) {
    this.staging = new StagingDatabase(root);
    this.publisher = new LakePublisher(this.staging);
    this.label = this.staging.dialect.label;
    this.sink = new SqlSink(this.label, this.staging.dialect, options, (table) => !this.staging.hasAllRows(table));
    this.ledger = this.sink.ledger;
    this.schemas = this.sink.schemas;
    this.ids = this.sink.ids;
  }

  async open(): Promise<void> {
    await this.staging.open();
    await this.sink.open();
  }

  async prepare(schema: TableSchema[]): Promise<void> {
    const { staging, sink } = this;
    const names = namesWithLookups(schema);
    for (const name of names) await this.checkNoForeignFiles(name);
    const stored = await staging.definitions();
    const needsMigration = (table: TableSchema): boolean => {
      const before = stored.find(({ name }) => name === table.name);
      return before !== undefined && JSON.stringify(mergeSchemas(before, table)) !== JSON.stringify(before);
    };
    const needsAllRows =
      this.options.mode === 'overwrite' || schema.some(({ backfill, merging }) => backfill ?? merging);
    await staging.restore(needsAllRows ? names : schema.filter(needsMigration).map(({ name }) => name));
    await sink.prepare(schema);

    // The user may have removed files whose ids other tables still refer to, so the manifest's ids count.
    const { manifest, files } = staging.contents;
    const startsAfresh = this.options.mode === 'overwrite' || !names.some((name) => files.has(name));
    for (const [table, highest] of startsAfresh ? [] : manifest.tables) {
      if (schema.some((each) => each.name === table && serialOf(each))) sink.ids.raise(table, highest);
    }
    const lookupNames = names.slice(schema.length);
    this.searchedTables = [
      ...lookupNames,
      ...schema.filter(({ key, owner }) => key.length > 0 || owner?.replace).map(({ name }) => name),
      ...schema.flatMap(foreignKeysOf).flatMap(({ parent, byConstruction }) => (byConstruction ? [] : [parent])),
    ];
  }

  /** A failed load has published its rows, and the rest of its document may add to them. */
  async resume(): Promise<void> {
    const { ids, records } = this.ids.state.open;
    await this.staging.restore([...ids, ...records].map(([table]) => table));
    await this.sink.resume();
  }

  /** Tables are restored here rather than in `prepare`, so that a skipped input costs nothing. */
  async write(batch: WriteBatch): Promise<WriteResult> {
    await batch.awaitPreviousBatch();
    await this.staging.restore(this.searchedTables);
    return this.sink.write(batch);
  }

  checkOverwrite(doubt: string | undefined): Promise<void> {
    return this.sink.checkOverwrite(doubt);
  }

  async finish(complete: boolean): Promise<void> {
    await this.sink.finish(complete);
    if (!complete && this.options.mode === 'overwrite') return;
    await this.publisher.publish();
    this.finished = true;
  }

  async close(): Promise<void> {
    try {
      // The load of a pipe is marked as finished only after `finish`, so the ledger may have changed again.
      if (this.finished) await this.publisher.publish();
    } finally {
      await this.sink.close();
      await this.staging.close();
    }
  }

  private async checkNoForeignFiles(table: string): Promise<void> {
    const { staging } = this;
    if (isSystemTable(table) || staging.isInManifest(table)) return;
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
