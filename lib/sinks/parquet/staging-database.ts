import { createWriteStream } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import type { TableSchema } from '../../core/schema.js';
import type { Connection } from '../../db/connection.js';
import { ConnectionPool } from '../../db/connection-pool.js';
import type { Dialect } from '../../db/dialect.js';
import { createDialect } from '../../db/duckdb/dialect.js';
import { quoteStandard as quote, quoteText } from '../../db/quote.js';
import { pathIn } from '../../storage/address.js';
import { fileNotFound, fileSystemError } from '../../storage/errors.js';
import { LocalStore } from '../../storage/local/local-store.js';
import type { StoreLocation } from '../../storage/open-store.js';
import { WorkFolder } from '../../storage/work-folder.js';
import { ensureSystemTables, runAll } from '../sql/ledger/system-tables.js';
import { createLookupTable, createTable, lookupTables, namesWithLookups } from '../sql/schema/definitions.js';
import { isSystemTable, newPublication, type PublishedContents, readContents } from './layout.js';

/** Every change to a data table also changes one of these system tables, and so the fingerprint. */
const FINGERPRINT = `SELECT concat_ws(' ',
  (SELECT sum(hash(t)) FROM _etl_loads t), (SELECT count(*) FROM _etl_ranges), (SELECT count(*) FROM _etl_rejects),
  (SELECT sum(hash(t)) FROM _etl_tables t), (SELECT sum(hash(t)) FROM _etl_state t)) AS value`;
const TABLES = `SELECT table_name AS name FROM duckdb_tables() WHERE NOT temporary`;
/** The shadow tables of an overwrite, and the staging database's own metadata. */
const NEVER_PUBLISHED = /^_etl_(new_|workspace$)/;

/**
 * The names in `_etl_workspace`. `base` is the signature of the published contents that the file was built from, and
 * `fingerprint` is the file's fingerprint at that time. There is one `restored` entry for each restored table.
 */
type MetadataName = 'base' | 'fingerprint' | 'restored';

/**
 * The DuckDB file that takes the writes for a folder of Parquet tables. It starts with the published ledger and with
 * empty data tables, which is enough for a table that only gains rows. Any other table is first restored from its
 * Parquet files, and later published in full.
 */
export class StagingDatabase {
  readonly dialect: Dialect;
  readonly folder: WorkFolder;
  readonly database: ConnectionPool;
  private readonly restored = new Set<string>();
  /** Known once the database is open. `hasRows` says that this process has published the rows that are here. */
  private published: { contents: PublishedContents; fingerprint: string; hasRows: boolean } | undefined;

  constructor(readonly root: StoreLocation) {
    const location = root.store.locate(root.path);
    this.folder = new WorkFolder(root);
    const label = root.store instanceof LocalStore ? `parquet:${location}` : location;
    this.dialect = { ...createDialect(join(this.folder.path, 'rows.duckdb')), label };
    this.database = new ConnectionPool(this.dialect, () => {});
  }

  /** What the lake held when this database was opened or last published. */
  get contents(): PublishedContents {
    return this.published!.contents;
  }

  /** The fingerprint that this database had when it last matched the lake. */
  get publishedFingerprint(): string | undefined {
    return this.published?.fingerprint;
  }

  get rowsArePublished(): boolean {
    return this.published?.hasRows ?? false;
  }

  /** Keeps the file that an interrupted load has left, unless the lake has changed since. Otherwise it is rebuilt. */
  async open(): Promise<void> {
    await this.folder.take();
    await this.database.query('CREATE TABLE IF NOT EXISTS _etl_workspace (name varchar, value varchar)');
    await newPublication(this.root, 0).recover();
    const contents = await readContents(this.root);
    const [base] = await this.metadata('base');
    if (base !== contents.signature) await this.rebuild(contents);
    const [fingerprint] = await this.metadata('fingerprint');
    this.published = { contents, fingerprint, hasRows: false };
    // If a drop was killed before it published, a new table of the same name must not get the old files back.
    for (const table of await this.droppedTables())
      await this.database.query("INSERT INTO _etl_workspace VALUES ('restored', ?)", [table]);
    for (const table of await this.metadata('restored')) this.restored.add(table);
  }

  /** The current schemas of the tables that loads have created. */
  async definitions(): Promise<TableSchema[]> {
    const rows = await this.database.query('SELECT definition FROM _etl_tables');
    return rows.map(({ definition }) => JSON.parse(definition!) as TableSchema);
  }

  /** The tables that still have published files, although `drop` has removed them and their definitions here. */
  async droppedTables(): Promise<string[]> {
    const kept = new Set([...(await this.tables()), ...namesWithLookups(await this.definitions())]);
    return [...this.contents.files.keys()].filter((table) => !kept.has(table) && !isSystemTable(table));
  }

  isInManifest(table: string): boolean {
    return this.contents.manifest.tables.some(([name]) => name === table);
  }

  /** False for a table with published rows that have not been restored. */
  hasAllRows(table: string): boolean {
    return this.restored.has(table) || !this.contents.files.has(table);
  }

  async isEmpty(table: string): Promise<boolean> {
    return (await this.database.query(`SELECT 1 FROM ${quote(table)} LIMIT 1`)).length === 0;
  }

  /** Copies in the published rows of these tables, or of all tables. Their columns must not have changed yet. */
  async restore(tables: Iterable<string> = this.contents.files.keys()): Promise<void> {
    for (const table of tables) {
      if (this.hasAllRows(table)) continue;
      await this.database.transaction((connection) => this.importFiles(connection, this.contents, table));
      this.restored.add(table);
    }
  }

  /** The highest id among the rows that are here and the rows that are only in the lake. */
  async highestId(table: string, column: string): Promise<number> {
    const [{ id }] = await this.database.query(`SELECT MAX(${quote(column)}) AS id FROM ${quote(table)}`);
    const onlyInLake = this.hasAllRows(table) ? 0 : new Map(this.contents.manifest.tables).get(table)!;
    return Math.max(Number(id), onlyInLake);
  }

  async fingerprint(): Promise<string> {
    return (await this.database.query(FINGERPRINT))[0].value!;
  }

  async publishableTables(): Promise<string[]> {
    return (await this.tables()).filter((name) => !NEVER_PUBLISHED.test(name));
  }

  markPublished(contents: PublishedContents, fingerprint: string): void {
    this.published = { contents, fingerprint, hasRows: true };
  }

  /** Removes the file, unless it holds changes that are not published and that a later run can resume from. */
  async close(): Promise<void> {
    try {
      if (!this.published) return;
      if (!this.published.hasRows && (await this.fingerprint()) !== this.published.fingerprint) return;
      await this.database.query('PRAGMA disable_checkpoint_on_shutdown');
      // The file is removed while DuckDB still has it locked, so that no other process opens it in between.
      await this.folder.remove();
    } finally {
      await Promise.all([this.database.close(), this.root.store.close()]);
      this.folder.release();
    }
  }

  /** `base` is written last, so a rebuild that is interrupted starts again. */
  private async rebuild(contents: PublishedContents): Promise<void> {
    await this.dropEverything();
    await this.restoreLedger(contents);
    await this.createEmptyTables(contents);
    const values = [await this.fingerprint(), contents.signature];
    await this.database.query("INSERT INTO _etl_workspace VALUES ('fingerprint', ?), ('base', ?)", values);
  }

  private async dropEverything(): Promise<void> {
    const { database } = this;
    const sequences = await database.query('SELECT sequence_name AS name FROM duckdb_sequences()');
    await database.query('DELETE FROM _etl_workspace');
    for (const name of await this.tables())
      if (name !== '_etl_workspace') await database.query(`DROP TABLE ${quote(name)}`);
    for (const { name } of sequences) await database.query(`DROP SEQUENCE ${quote(name!)}`);
  }

  private async restoreLedger(contents: PublishedContents): Promise<void> {
    await ensureSystemTables(this.database);
    const systemTables = (await this.tables()).filter((table) => contents.files.has(table));
    await this.database.transaction(async (connection) => {
      if (systemTables.length > 0) await connection.query('DELETE FROM _etl_state');
      for (const table of systemTables) await this.importFiles(connection, contents, table);
      // Shadow tables are never published, so an unfinished overwrite cannot resume from the published ledger.
      await connection.query("DELETE FROM _etl_state WHERE starts_with(name, 'overwrite_')");
    });
  }

  private async createEmptyTables({ files, manifest }: PublishedContents): Promise<void> {
    const { dialect } = this;
    const definitions = await this.definitions();
    const hasFiles = ({ name }: TableSchema): boolean => files.has(name);
    const highestIds = new Map(manifest.tables);
    const statements = [
      ...definitions.filter(hasFiles).flatMap((table) => createTable(dialect, table)),
      ...lookupTables(definitions)
        .filter(hasFiles)
        .flatMap((table) => [
          `${dialect.serial(table.name).before} START ${Number(highestIds.get(table.name)) + 1}`,
          ...createLookupTable(dialect, table),
        ]),
    ];
    await this.database.use((connection) => runAll(connection, statements));
  }

  private async importFiles(connection: Connection, { files }: PublishedContents, table: string): Promise<void> {
    const { store, path: root } = this.root;
    const copy = join(this.folder.path, 'restoring');
    for (const path of files.get(table)!.map((file) => pathIn(root, file))) {
      const entry = await store.stat(path);
      if (!entry) throw fileNotFound(store.locate(path));
      await pipeline(await store.read(entry, 0), createWriteStream(copy)).catch((cause) =>
        Promise.reject(fileSystemError(copy, cause)),
      );
      // Every copy has the same name, so DuckDB's cache would serve the pages of the previous file.
      await connection.query('SET enable_external_file_cache = false');
      const rows = `SELECT * FROM read_parquet(${quoteText(copy)}, hive_partitioning = false)`;
      await connection.query(`INSERT INTO ${quote(table)} BY NAME ${rows}`);
    }
    await rm(copy);
    await connection.query("INSERT INTO _etl_workspace VALUES ('restored', ?)", [table]);
  }

  private async tables(): Promise<string[]> {
    return (await this.database.query(TABLES)).map(({ name }) => name!);
  }

  private async metadata(name: MetadataName): Promise<string[]> {
    const rows = await this.database.query('SELECT value FROM _etl_workspace WHERE name = ?', [name]);
    return rows.map(({ value }) => value!);
  }
}
