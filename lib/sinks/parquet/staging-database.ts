import { randomUUID } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { EtlError } from '../../core/errors.js';
import { MEGABYTE } from '../../core/limits.js';
import { serialOf, type TableSchema } from '../../core/schema.js';
import type { Connection } from '../../db/connection.js';
import { ConnectionPool } from '../../db/connection-pool.js';
import type { Dialect } from '../../db/dialect.js';
import { duckdb } from '../../db/duckdb/dialect.js';
import { quoteStandard as quote, quoteText } from '../../db/quote.js';
import { partName, writeParts } from '../../formats/parquet/write-parts.js';
import { pathIn } from '../../storage/address.js';
import { missing, systemFault } from '../../storage/errors.js';
import { LocalStore } from '../../storage/local/local-store.js';
import type { StoreLocation } from '../../storage/open-store.js';
import { Publication } from '../../storage/publish.js';
import { WorkFolder } from '../../storage/work-folder.js';
import { ensureSystemTables, runAll } from '../sql/ledger/system-tables.js';
import { createLookupTable, createTable, lookupTables } from '../sql/schema/definitions.js';
import {
  type PublishedContents,
  folderOf,
  isSystemTable,
  MANIFEST,
  MANIFEST_VERSION,
  systemFileOf,
  readContents,
} from './layout.js';

const FILE_BYTES = 128 * MEGABYTE;
/** A request that fails is tried again for this long, before the engine tries the whole publication again. */
const RETRY_SECONDS = 10;

/** Every change to a table also changes one of these. */
const FINGERPRINT = `SELECT concat_ws(' ',
  (SELECT sum(hash(t)) FROM _etl_loads t), (SELECT count(*) FROM _etl_ranges), (SELECT count(*) FROM _etl_rejects),
  (SELECT sum(hash(t)) FROM _etl_tables t), (SELECT sum(hash(t)) FROM _etl_state t)) AS value`;
const TABLES = `SELECT table_name AS name FROM duckdb_tables() WHERE NOT temporary`;
const UNPUBLISHED = /^_etl_(new_|workspace$)/;

/**
 * A DuckDB file that stands for a folder of Parquet tables while they are written. It starts with their ledger, and
 * with the tables empty: one that only gains rows needs no more. Any other is restored, and later published whole.
 */
export class StagingDatabase {
  readonly dialect: Dialect;
  private readonly folder: WorkFolder;
  private readonly database: ConnectionPool;
  private contents!: PublishedContents;
  private readonly restored = new Set<string>();
  /** The fingerprint of what is published. It is unknown until the workspace is open. */
  private published: string | undefined;
  private rowsArePublished = false;
  private attempted: string | undefined;

  constructor(readonly root: StoreLocation) {
    const location = root.store.locate(root.path);
    this.folder = new WorkFolder(root);
    const label = root.store instanceof LocalStore ? `parquet:${location}` : location;
    this.dialect = { ...duckdb(join(this.folder.path, 'rows.duckdb')), label };
    this.database = new ConnectionPool(this.dialect, () => {});
  }

  /** Carries on with the file that an interrupted load has left, if nothing was published since. */
  async open(): Promise<void> {
    await this.folder.take();
    await this.database.query('CREATE TABLE IF NOT EXISTS _etl_workspace (name varchar, value varchar)');
    await this.publication(0).recover();
    this.contents = await readContents(this.root);
    if ((await this.notes('base'))[0] !== this.contents.signature) await this.build();
    for (const table of await this.notes('restored')) this.restored.add(table);
    [this.published] = await this.notes('fingerprint');
  }

  /** The tables that were created by loads, as they are now. */
  async definitions(): Promise<TableSchema[]> {
    const rows = await this.database.query('SELECT definition FROM _etl_tables');
    return rows.map(({ definition }) => JSON.parse(definition!) as TableSchema);
  }

  isListed(table: string): boolean {
    return this.contents.manifest.tables.some(([name]) => name === table);
  }

  /** Brings in the published rows of these tables, or of all. Their columns must not have changed yet. */
  async restore(tables: Iterable<string> = this.contents.files.keys()): Promise<void> {
    for (const table of tables) {
      if (this.restored.has(table) || !this.contents.files.has(table)) continue;
      await this.database.transaction((connection) => this.fill(connection, table));
      this.restored.add(table);
    }
  }

  /** Among the rows that are here and those that are only published. */
  async highestId(table: string, column: string): Promise<number> {
    const [{ id }] = await this.database.query(`SELECT MAX(${quote(column)}) AS id FROM ${quote(table)}`);
    const isAway = this.contents.files.has(table) && !this.restored.has(table);
    return Math.max(Number(id), isAway ? new Map(this.contents.manifest.tables).get(table)! : 0);
  }

  /** Publishes the rows and the ledger together. After that, only the ledger may change. It is safe to repeat. */
  async publish(): Promise<void> {
    const fingerprint = await this.fingerprint();
    if (fingerprint === this.published) return;
    const publication = this.publication(RETRY_SECONDS);
    await publication.recover();
    const now = await readContents(this.root);
    if (now.manifest.revision !== this.attempted || this.rowsArePublished) {
      this.checkUnchanged(now);
      try {
        const remove = await this.stage(publication);
        this.checkUnchanged(await readContents(this.root));
        await publication.commit({ remove });
      } finally {
        await publication.discard();
      }
    }
    this.contents = await readContents(this.root);
    [this.published, this.rowsArePublished] = [fingerprint, true];
  }

  /** The file stays if it holds anything that is not published. */
  async close(): Promise<void> {
    try {
      if (this.published === undefined) return;
      if (!this.rowsArePublished && (await this.fingerprint()) !== this.published) return;
      await this.database.query('PRAGMA disable_checkpoint_on_shutdown');
      // It goes while it is still locked.
      await this.folder.remove();
    } finally {
      await Promise.all([this.database.close(), this.root.store.close()]);
      this.folder.release();
    }
  }

  private async build(): Promise<void> {
    const { database, dialect, contents } = this;
    const sequences = await database.query('SELECT sequence_name AS name FROM duckdb_sequences()');
    await database.query('DELETE FROM _etl_workspace');
    for (const name of await this.tables())
      if (name !== '_etl_workspace') await database.query(`DROP TABLE ${quote(name)}`);
    for (const { name } of sequences) await database.query(`DROP SEQUENCE ${quote(name!)}`);

    await ensureSystemTables(database);
    const ledger = (await this.tables()).filter((table) => contents.files.has(table));
    await database.transaction(async (connection) => {
      if (ledger.length > 0) await connection.query('DELETE FROM _etl_state');
      for (const table of ledger) await this.fill(connection, table);
      // The hidden tables of an overwrite are never published, so it cannot go on from here.
      await connection.query("DELETE FROM _etl_state WHERE starts_with(name, 'overwrite_')");
    });
    const definitions = await this.definitions();
    const isThere = ({ name }: TableSchema): boolean => contents.files.has(name);
    const highestIds = new Map(contents.manifest.tables);
    const statements = [
      ...definitions.filter(isThere).flatMap((table) => createTable(dialect, table)),
      ...lookupTables(definitions)
        .filter(isThere)
        .flatMap((table) => [
          `${dialect.serial(table.name).before} START ${Number(highestIds.get(table.name)) + 1}`,
          ...createLookupTable(dialect, table),
        ]),
    ];
    await database.use((connection) => runAll(connection, statements));
    const notes = [await this.fingerprint(), contents.signature];
    await database.query("INSERT INTO _etl_workspace VALUES ('fingerprint', ?), ('base', ?)", notes);
  }

  private async fill(connection: Connection, table: string): Promise<void> {
    const { store, path: root } = this.root;
    const copy = join(this.folder.path, 'restoring');
    for (const path of this.contents.files.get(table)!.map((file) => pathIn(root, file))) {
      const entry = await store.stat(path);
      if (!entry) throw missing(store.locate(path));
      await pipeline(await store.read(entry, 0), createWriteStream(copy)).catch((cause) =>
        Promise.reject(systemFault(copy, cause)),
      );
      // One name would let DuckDB take this file for the one before, whose pages it has cached.
      await connection.query('SET enable_external_file_cache = false');
      const rows = `SELECT * FROM read_parquet(${quoteText(copy)}, hive_partitioning = false)`;
      await connection.query(`INSERT INTO ${quote(table)} BY NAME ${rows}`);
    }
    await rm(copy);
    await connection.query("INSERT INTO _etl_workspace VALUES ('restored', ?)", [table]);
  }

  /** Hands the new files to the publication. Resolves with those that they replace. */
  private async stage(publication: Publication): Promise<string[]> {
    const { files, manifest } = this.contents;
    const revision = (this.attempted = randomUUID());
    const run = manifest.run + 1;
    const out = join(this.folder.path, 'out');
    const definitions = await this.definitions();
    const ids = new Map([
      ...definitions.map((table) => [table.name, serialOf(table)?.name] as const),
      ...lookupTables(definitions).map(({ name, key }) => [name, key[0]] as const),
    ]);
    const [tables, replaced]: [typeof manifest.tables, string[]] = [[], []];
    for (const table of (await this.tables()).filter((name) => !UNPUBLISHED.test(name))) {
      const id = ids.get(table);
      tables.push([table, id === undefined ? 0 : await this.highestId(table, id)]);
      const isWhole = this.restored.has(table) || !files.has(table);
      if (this.rowsArePublished && !isSystemTable(table)) continue;
      if (!isWhole && (await this.database.query(`SELECT 1 FROM ${quote(table)} LIMIT 1`)).length === 0) continue;
      await rm(out, { recursive: true, force: true });
      const parts = await this.database.use((connection) =>
        writeParts(connection, `FROM ${quote(table)}`, out, isSystemTable(table) ? {} : { fileBytes: FILE_BYTES }),
      );
      const pathOf = (index: number): string =>
        isSystemTable(table) ? systemFileOf(table) : `${folderOf(table)}/${partName(run, revision, index)}`;
      await publication.add(parts.map(({ file }, index) => ({ file, path: pathOf(index) })));
      if (isWhole) replaced.push(...(files.get(table) ?? []));
    }
    const file = join(this.folder.path, 'manifest');
    await writeFile(file, `${JSON.stringify({ format_version: MANIFEST_VERSION, revision, run, tables })}\n`);
    await publication.add([{ file, path: MANIFEST }]);
    return replaced;
  }

  private checkUnchanged({ signature }: PublishedContents): void {
    if (signature === this.contents.signature) return;
    throw new EtlError('ETL_CONFLICT', `${this.dialect.label} was changed while this load was under way.`, {
      hint: 'Nothing of this load was published. Run the same command again.',
    });
  }

  private publication(seconds: number): Publication {
    return new Publication(this.root, { waiting: '_etl/loading', retry: { seconds, notify() {} } });
  }

  private async fingerprint(): Promise<string> {
    return (await this.database.query(FINGERPRINT))[0].value!;
  }

  private async tables(): Promise<string[]> {
    return (await this.database.query(TABLES)).map(({ name }) => name!);
  }

  private async notes(name: 'base' | 'fingerprint' | 'restored'): Promise<string[]> {
    const rows = await this.database.query('SELECT value FROM _etl_workspace WHERE name = ?', [name]);
    return rows.map(({ value }) => value!);
  }
}
