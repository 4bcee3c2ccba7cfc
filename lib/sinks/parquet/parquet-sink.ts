import { EtlError } from '../../core/errors.js';
import { serialOf, type TableSchema } from '../../core/schema.js';
import type { Place } from '../../storage/open-store.js';
import type { Ledger, Receipt, SchemaStore, Sink, SinkOptions } from '../sink.js';
import { foreignKeysOf, namesWithLookups } from '../sql/schema/definitions.js';
import { mergeSchemas } from '../sql/schema/migration.js';
import { SqlSink } from '../sql/sql-sink.js';
import type { Delivery } from '../write-batch.js';
import { folderOf, isOwn, partsOf } from './layout.js';
import { Workspace } from './staging-database.js';

const DEEPEST_PARTITION = 8;

/**
 * Writes each table as a folder of Parquet files. Batches commit to a DuckDB workspace, which settles keys, look-ups
 * and changes of the schema as it does for any DuckDB target. `finish` publishes the result.
 */
export class ParquetSink implements Sink {
  readonly label: string;
  readonly ledger: Ledger;
  readonly schemas: SchemaStore;
  private readonly workspace: Workspace;
  private readonly sink: SqlSink;
  /** The tables that a write looks rows up in. */
  private searched: string[] = [];
  private finished = false;

  constructor(
    root: Place,
    private readonly options: SinkOptions,
  ) {
    this.workspace = new Workspace(root);
    this.label = this.workspace.dialect.label;
    this.sink = new SqlSink(this.label, this.workspace.dialect, options);
    this.ledger = this.sink.ledger;
    this.schemas = this.sink.schemas;
  }

  async open(): Promise<void> {
    await this.workspace.open();
    await this.sink.open();
  }

  async prepare(schema: TableSchema[]): Promise<void> {
    const { workspace, sink } = this;
    const names = namesWithLookups(schema);
    for (const name of names) await this.checkIsOurs(name);
    const stored = await workspace.definitions();
    const changes = (table: TableSchema): boolean => {
      const before = stored.find(({ name }) => name === table.name);
      return before !== undefined && JSON.stringify(mergeSchemas(before, table)) !== JSON.stringify(before);
    };
    const needsAll = this.options.mode === 'overwrite' || schema.some(({ backfill, merging }) => backfill ?? merging);
    await workspace.restore(needsAll ? names : schema.filter(changes).map(({ name }) => name));
    await sink.prepare(schema);

    for (const table of schema) {
      const serial = serialOf(table);
      if (!serial || needsAll) continue;
      const published = await workspace.highestId(table.name, serial.name);
      sink.highestIds.set(table.name, Math.max(published, sink.highestIds.get(table.name) ?? 0));
    }
    this.searched = [
      ...names.slice(schema.length),
      ...schema.filter(({ key, owner }) => key.length > 0 || owner?.replace).map(({ name }) => name),
      ...schema.flatMap(foreignKeysOf).flatMap(({ parent, byConstruction }) => (byConstruction ? [] : [parent])),
    ];
  }

  /** Only now are the tables needed, so that an input which is skipped costs nothing. */
  async write(delivery: Delivery): Promise<Receipt> {
    await delivery.awaitTurn();
    await this.workspace.restore(this.searched);
    return this.sink.write(delivery);
  }

  async finish(complete: boolean): Promise<void> {
    await this.sink.finish(complete);
    if (!complete && this.options.mode === 'overwrite') return;
    await this.workspace.publish();
    this.finished = true;
  }

  async close(): Promise<void> {
    try {
      // A pipe is marked as finished after its rows are published.
      if (this.finished) await this.workspace.publish();
    } finally {
      await this.sink.close();
      await this.workspace.close();
    }
  }

  private async checkIsOurs(table: string): Promise<void> {
    const { workspace } = this;
    if (isOwn(table) || workspace.isListed(table)) return;
    if ((await partsOf(workspace.root, table, DEEPEST_PARTITION)).length === 0) return;
    throw new EtlError(
      'ETL_SCHEMA',
      `the folder ${folderOf(table)} in ${this.label} has Parquet files that no load wrote.`,
      {
        hint: 'Move them away, or choose another folder or another name for the table.',
      },
    );
  }
}
