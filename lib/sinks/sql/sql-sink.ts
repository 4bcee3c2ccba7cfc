import type { Cell } from '../../core/copy-text.js';
import { EtlError } from '../../core/errors.js';
import { cellIndex, serialOf, type TableSchema } from '../../core/schema.js';
import type { Connection } from '../../db/connection.js';
import { ConnectionPool } from '../../db/connection-pool.js';
import type { Dialect } from '../../db/dialect.js';
import { tagged } from '../../db/sessions.js';
import { RowIds } from '../row-ids.js';
import type { Sink, SinkOptions, WriteResult } from '../sink.js';
import type { WriteBatch } from '../write-batch.js';
import { SqlLedger } from './ledger/ledger.js';
import { SqlSchemaStore } from './ledger/schema-store.js';
import { acquireWriteLock, ensureSystemTables } from './ledger/system-tables.js';
import { TableClaims } from './ledger/table-claims.js';
import { SqlVersions } from './ledger/versions.js';
import { Catalog } from './schema/catalog.js';
import { namesWithLookups } from './schema/definitions.js';
import { BatchWriter } from './write/batch-writer.js';
import { LookupCache } from './write/lookups.js';
import { deleteOrphanedIdentities } from './write/merge-writer.js';
import { Overwrite, shadowOf } from './write/overwrite.js';
import type { TargetState } from './write/table-writer.js';

const PAGE_ROWS = 20_000;

/** The sink for every database. What differs between them is in the dialect. */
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
  private schema: TableSchema[] = [];
  private started = false;

  constructor(
    readonly label: string,
    dialect: Dialect,
    private readonly options: SinkOptions,
  ) {
    this.database = new ConnectionPool(
      options.team ? tagged(dialect, options.team) : dialect,
      options.notify,
      options.signal,
    );
    this.ledger = new SqlLedger(this.database, options.pipeline, options.team?.id);
    this.claims = new TableClaims(this.database, options);
    this.schemas = new SqlSchemaStore(this.database, this.claims);
    this.versions = new SqlVersions(this.database);
    this.catalog = new Catalog(this.database, {
      ...options,
      concurrency: dialect.supportsConcurrentWriters ? options.concurrency : 1,
    });
    this.state = {
      dialect,
      tables: [],
      lookups: new Map(),
      ids: new RowIds(),
      optimistic: true,
      precheckConstraints: false,
      precheckUniques: false,
      pendingRows: 0,
      shared: options.team?.member !== undefined,
    };
    const rebind = (): Promise<void> => this.database.use((connection) => this.bind(connection));
    this.writer = new BatchWriter(this.database, this.ledger, this.claims, this.state, rebind);
  }

  get settled(): boolean {
    return !this.catalog.constraintsPending && !this.overwrite;
  }

  get highestIds(): Map<string, number> {
    return this.state.ids.highest;
  }

  async open(): Promise<void> {
    const member = this.options.team?.member;
    if (!member) return ensureSystemTables(this.database);
    // The leader has done all that comes at the start.
    this.started = true;
    if (member.staging) this.stage();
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
      await this.catalog.createMissing(connection, schema);
      await this.catalog.backfill(connection, schema);
      if (this.overwrite) await this.catalog.complete(connection, schema);
      await this.bind(connection);
      if (this.overwrite) await this.catalog.backfill(connection, schema, shadowOf);
      if (!this.options.team?.member) await deleteOrphanedIdentities(connection, this.state.tables);
      await this.readHighestIds(connection);
    });
  }

  write(batch: WriteBatch): Promise<WriteResult> {
    this.ledger.adopt(batch.options.load.id);
    this.state.ids.of(batch);
    return this.writer.write(batch);
  }

  finish(complete: boolean): Promise<void> {
    return this.database.withSchemaLock(async (connection) => {
      await this.catalog.complete(connection, this.schema);
      if (complete) await this.overwrite?.publish(connection, this.state.tables);
    });
  }

  close(): Promise<void> {
    return this.database.close();
  }

  /** The rows of a DuckDB table in pages, in the order in which their keys first came. Lists come as JSON. */
  async *readBack(table: TableSchema): AsyncIterable<Cell[][]> {
    const { quote } = this.database.dialect;
    const cells = table.columns.map(
      ({ name, list }, index) => `${list ? `to_json(${quote(name)})` : quote(name)} AS c${index}`,
    );
    const [{ last }] = await this.database.query(`SELECT MAX(rowid) AS last FROM ${quote(table.name)}`);
    for (let from = 0; from <= Number(last ?? -1); from += PAGE_ROWS) {
      const page = `rowid >= ${from} AND rowid < ${from + PAGE_ROWS} ORDER BY rowid`;
      const rows = await this.database.query(`SELECT ${cells.join(', ')} FROM ${quote(table.name)} WHERE ${page}`);
      yield rows.map((row) => Object.values(row));
    }
  }

  private async start(connection: Connection): Promise<void> {
    const { database, ledger, options, schema } = this;
    const present: TableSchema[] = [];
    for (const table of schema) if (await database.dialect.describe(connection, table.name)) present.push(table);
    // The user has dropped the tables, so what the ledger says was loaded is not there.
    if (!present.some(({ main }) => main)) await ledger.retire(connection, ledger.pipeline);
    const absent = schema.filter((table) => !present.includes(table));
    if (absent.length > 0) await ledger.retireOthersWithin(connection, namesWithLookups(absent));

    if (options.mode === 'overwrite' && present.length > 0) {
      if (!(await ledger.tryLock('overwrite'))) {
        throw new EtlError('ETL_CONFLICT', `another process is overwriting these tables in ${this.label}.`, {
          hint: 'Wait for it to end.',
        });
      }
      await this.stage().begin(
        connection,
        schema.map(({ name }) => name),
      );
    }
    this.started = true;
  }

  /** Turns the writing towards the hidden tables of an overwrite. */
  private stage(): Overwrite {
    this.ledger.staging = true;
    // They lack the real ones' checks and foreign keys, so only probes can hold rows to them.
    this.state.precheckConstraints = this.state.precheckUniques = true;
    return (this.overwrite = new Overwrite(this.database, this.ledger, this.options));
  }

  private async readHighestIds(connection: Connection): Promise<void> {
    for (const { schema, sql } of this.state.tables) {
      const serial = serialOf(schema);
      if (!serial || (this.state.ids.highest.get(schema.name) ?? 0) > 0) continue;
      await acquireWriteLock(connection, this.database.dialect, 'commit');
      const id = sql.columns[cellIndex(schema, serial.name)];
      const [{ highest }] = await connection.query(`SELECT MAX(${id}) AS highest FROM ${sql.table}`);
      this.state.ids.highest.set(schema.name, Math.max(0, Number(highest)));
    }
  }

  private async bind(connection: Connection): Promise<void> {
    const tables = await this.catalog.bind(connection, this.schema);
    this.state.tables = (await this.overwrite?.redirect(connection, tables)) ?? tables;
  }
}
