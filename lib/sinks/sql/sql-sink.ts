import type { Cell } from '../../core/copy-text.js';
import { EtlError } from '../../core/errors.js';
import { serialOf, type TableSchema } from '../../core/schema.js';
import type { Connection } from '../../db/connection.js';
import { ConnectionPool } from '../../db/connection-pool.js';
import type { Dialect } from '../../db/dialect.js';
import { tagged } from '../../db/session-eviction.js';
import { RowIds } from '../row-ids.js';
import type { Sink, SinkOptions, WriteResult } from '../sink.js';
import type { WriteBatch } from '../write-batch.js';
import { describeVersions } from './entity-versions.js';
import { retireIfEmptied } from './ledger/emptied-tables.js';
import { SqlLedger } from './ledger/ledger.js';
import { SqlSchemaStore } from './ledger/schema-store.js';
import { acquireWriteLock, ensureSystemTables } from './ledger/system-tables.js';
import { TableClaims } from './ledger/table-claims.js';
import { SqlVersions } from './ledger/versions.js';
import { readTableBack } from './read-back.js';
import { Catalog } from './schema/catalog.js';
import { namesWithLookups } from './schema/definitions.js';
import { highestIdInUse, OrphanCheck } from './schema/orphans.js';
import { findBackfilledRows } from './write/backfilled-rows.js';
import { BatchWriter } from './write/batch-writer.js';
import { LookupCache } from './write/lookups.js';
import { deleteOrphanedIdentities } from './write/merge-writer.js';
import { Narrowing } from './write/narrowing.js';
import { Overwrite, shadowOf } from './write/overwrite.js';
import type { TargetState } from './write/target-state.js';
import { WriteStrategy } from './write/write-strategy.js';

/** The sink for every database. The differences between databases are in the dialect. */
export class SqlSink implements Sink {
  readonly ledger: SqlLedger;
  readonly schemas: SqlSchemaStore;
  readonly versions: SqlVersions;
  private readonly database: ConnectionPool;
  private readonly claims: TableClaims;
  private readonly catalog: Catalog;
  private readonly state: TargetState;
  private readonly writer: BatchWriter;
  private overwrite: Overwrite | undefined;
  private readonly orphans: OrphanCheck;
  /** The tables as they are. With `narrowing`, they lack something that the batches were mapped for. */
  private schema: TableSchema[] = [];
  private narrowing: Narrowing | undefined;
  /** `start` has run. It runs once, before the first tables are prepared. */
  private started = false;

  /** `hasRowsElsewhere` is for a database that stages only some of its target's rows. */
  constructor(
    readonly label: string,
    dialect: Dialect,
    private readonly options: SinkOptions,
    hasRowsElsewhere?: (table: string) => boolean,
  ) {
    this.database = new ConnectionPool(
      options.team ? tagged(dialect, options.team) : dialect,
      options.notify,
      options.signal,
    );
    this.ledger = new SqlLedger(this.database, options.pipeline, options.team?.id, options.mode);
    this.claims = new TableClaims(this.database, options);
    this.orphans = new OrphanCheck(dialect, options.mode === 'overwrite', hasRowsElsewhere);
    this.schemas = new SqlSchemaStore(this.database, this.claims, this.orphans);
    this.versions = new SqlVersions(this.database);
    this.catalog = new Catalog(
      this.database,
      {
        ...options,
        concurrency: dialect.supportsConcurrentWriters ? options.concurrency : 1,
      },
      this.orphans,
    );
    this.state = {
      dialect,
      tables: [],
      lookups: new Map(),
      ids: new RowIds(),
      strategy: new WriteStrategy(),
      nextPendingOrdinal: 0,
      isTeamMember: options.team?.member !== undefined,
    };
    const rebind = (): Promise<void> => this.database.use((connection) => this.bind(connection));
    this.writer = new BatchWriter(this.database, this.ledger, this.claims, this.state, rebind);
  }

  get isComplete(): boolean {
    return !this.catalog.constraintsPending && !this.overwrite;
  }

  get ids(): RowIds {
    return this.state.ids;
  }

  async open(): Promise<void> {
    const member = this.options.team?.member;
    if (!member) return ensureSystemTables(this.database);
    // The leader has created the system tables, and has begun any overwrite.
    this.started = true;
    if (member.isOverwriting) this.useShadowTables();
  }

  async prepare(schema: TableSchema[]): Promise<void> {
    this.schema = schema;
    for (const { lookup } of schema.flatMap(({ columns }) => columns)) {
      if (lookup && !this.state.lookups.has(lookup.table))
        this.state.lookups.set(lookup.table, new LookupCache(lookup));
    }
    for (const table of schema) if (table.main && serialOf(table)) await this.claims.claim(table.name);
    await this.database.withSchemaLock(async (connection) => {
      if (!this.started && schema.length > 0) await this.start(connection);
      const refused = await this.catalog.createOrMigrate(connection, schema);
      this.narrowing = refused.length > 0 ? new Narrowing(schema, refused) : undefined;
      this.schema = this.narrowing?.schema ?? schema;
      await this.catalog.backfill(connection, this.schema);
      if (this.overwrite) await this.catalog.complete(connection, this.schema);
      await this.bind(connection);
      if (this.overwrite) await this.catalog.backfill(connection, this.schema, shadowOf);
      if (!this.options.team?.member) await deleteOrphanedIdentities(connection, this.state.tables);
      await this.readHighestIds(connection);
      await findBackfilledRows(connection, this.state);
    });
  }

  resume(): Promise<void> {
    return this.database.use((connection) => findBackfilledRows(connection, this.state));
  }

  async write(batch: WriteBatch): Promise<WriteResult> {
    const misfits = this.narrowing?.fit(batch);
    this.ledger.addToRun(batch.options.load.id);
    // Ids are assigned here, before any await, so that they follow the order of the input.
    this.state.ids.of(batch);
    if (misfits?.size) {
      await batch.awaitPreviousBatch();
      for (const [record, reason] of [...misfits].sort(([a], [b]) => a - b))
        batch.refuse(record, { code: 'ETL_REFUSED', reason });
    }
    return this.writer.write(batch);
  }

  forgetEmptied(): Promise<boolean> {
    return this.database.withSchemaLock((connection) => retireIfEmptied(connection, this.ledger, this.state.tables));
  }

  async checkOverwrite(doubt: string | undefined): Promise<void> {
    const { overwrite, state } = this;
    if (overwrite) await this.database.withSchemaLock((connection) => overwrite.check(connection, state.tables, doubt));
  }

  finish(allInputsRead: boolean): Promise<void> {
    return this.database.withSchemaLock(async (connection) => {
      await this.catalog.complete(connection, this.schema);
      if (!allInputsRead) return;
      await this.overwrite?.publish(connection, this.state.tables);
      for (const line of await describeVersions(connection, this.database.dialect, this.schema))
        this.options.notify(line);
    });
  }

  close(): Promise<void> {
    return this.database.close();
  }

  /** The stored rows of a table, in pages. Only for DuckDB. */
  readBack(table: TableSchema): AsyncIterable<Cell[][]> {
    return readTableBack(this.database, table);
  }

  private async start(connection: Connection): Promise<void> {
    const existing: TableSchema[] = [];
    for (const table of this.schema) {
      if (await this.database.dialect.describe(connection, table.name)) existing.push(table);
    }
    const absent = this.schema.filter((table) => !existing.includes(table)).map(({ name }) => name);
    await this.orphans.checkDropped(connection, absent, this.schema);
    await this.retireDroppedLoads(connection, existing);
    if (this.options.mode === 'overwrite' && existing.length > 0) await this.beginOverwrite(connection);
    this.started = true;
  }

  /** If the user has dropped tables, the rows that the ledger lists for them are gone. */
  private async retireDroppedLoads(connection: Connection, existing: TableSchema[]): Promise<void> {
    const { ledger } = this;
    if (!existing.some(({ main }) => main)) await ledger.retire(connection, ledger.pipeline);
    const absent = this.schema.filter((table) => !existing.includes(table));
    if (absent.length > 0) await ledger.retireOthersWithin(connection, namesWithLookups(absent));
  }

  private async beginOverwrite(connection: Connection): Promise<void> {
    if (!(await this.ledger.tryLock('overwrite'))) {
      throw new EtlError('ETL_CONFLICT', `another process is overwriting these tables in ${this.label}.`, {
        hint: 'Wait for it to end.',
      });
    }
    const tables = this.schema.map(({ name }) => name);
    await this.useShadowTables().begin(connection, tables);
  }

  /** From here on, rows go to the shadow tables of an overwrite, and loads are filed under its scope. */
  private useShadowTables(): Overwrite {
    this.ledger.isOverwriting = true;
    this.state.strategy.beginOverwrite();
    this.overwrite = new Overwrite(this.database, this.ledger, this.options);
    return this.overwrite;
  }

  private async readHighestIds(connection: Connection): Promise<void> {
    for (const { schema } of this.state.tables) {
      if (!serialOf(schema) || this.ids.highestOf(schema.name) > 0) continue;
      // A killed process may still have a commit under way, whose ids must be counted.
      await acquireWriteLock(connection, this.database.dialect, 'commit');
      this.ids.raise(schema.name, await highestIdInUse(connection, schema.name, this.state.tables));
    }
  }

  private async bind(connection: Connection): Promise<void> {
    const tables = await this.catalog.bind(connection, this.schema);
    this.state.tables = (await this.overwrite?.redirect(connection, tables)) ?? tables;
  }
}
