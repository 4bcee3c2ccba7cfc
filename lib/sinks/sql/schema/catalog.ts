import { EtlError, hasKind } from '../../../core/errors.js';
import { columnNames, serialOf, type TableSchema } from '../../../core/schema.js';
import type { Connection } from '../../../db/connection.js';
import type { ConnectionPool } from '../../../db/connection-pool.js';
import type { StoredTable } from '../../../db/stored-table.js';
import type { SinkOptions } from '../../sink.js';
import { FORMAT_VERSION, runAll } from '../ledger/system-tables.js';
import { ORDINAL } from '../write/stage-tables.js';
import { bindTable, type BoundTable } from './bound-table.js';
import { bindDefaults } from './column-defaults.js';
import { columnNotices } from './column-notices.js';
import {
  addKeys,
  addReferences,
  allowChanges,
  lacksForeignKeys,
  type PendingTable,
  pendingUpsertsOf,
  withFreeNames,
} from './constraints.js';
import {
  createLookupTable,
  createTable,
  foreignKeysOf,
  indexStatements,
  lookupTables,
  OUR_COMMENT,
  selectNothing,
} from './definitions.js';
import { readDefinition, readDefinitions } from './family.js';
import { backfillStatements } from './migration.js';
import type { OrphanCheck } from './orphans.js';
import { explainRefusal, refusedBackfills, type RefusedChange } from './refused-changes.js';
import { TableMigrator } from './table-migrator.js';

/**
 * Creates the missing tables, binds the pipeline to the stored tables, and adds the constraints that were deferred
 * until after the load.
 */
export class Catalog {
  /** Some tables still lacked constraints at the last `bind`, or `bind` has not run yet. */
  constraintsPending = true;
  /**
   * The tables that this run created. Only that run knows all the keys in a table, so only it may load the table
   * without a primary key.
   */
  private readonly created = new Set<string>();

  constructor(
    private readonly database: ConnectionPool,
    private readonly options: SinkOptions,
    private readonly orphans: OrphanCheck,
  ) {}

  /** Returns the changes that the database has refused. `connection` holds the schema lock. */
  async createOrMigrate(connection: Connection, schema: TableSchema[]): Promise<RefusedChange[]> {
    const { dialect } = this.database;
    const tables = [...lookupTables(schema), ...schema];
    const existing = new Map<TableSchema, StoredTable | undefined>();
    for (const table of tables) {
      this.checkNames(table);
      existing.set(table, await dialect.describe(connection, table.name));
    }
    const absent = tables.filter((table) => !existing.get(table)).map(({ name }) => name);
    await this.orphans.checkDropped(connection, absent, schema);
    await this.forgetBackfills(connection, absent);

    const refused: RefusedChange[] = [];
    for (const [table, stored] of existing) {
      if (!schema.includes(table)) {
        if (!stored) await runAll(connection, createLookupTable(dialect, table));
        continue;
      }
      await this.checkParents(connection, table, schema);
      if (stored) refused.push(...(await this.migrate(connection, table, stored)));
      else await this.create(connection, table, schema).catch((error) => refused.push(this.notCreated(table, error)));
    }
    refused.push(...refusedBackfills(schema, refused));
    if (this.options.team?.member) return refused;
    const parents = schema.flatMap(foreignKeysOf).map(({ parent }) => parent);
    const others = [...schema.map(({ name }) => name), ...parents].filter((name) => !this.created.has(name));
    await addKeys(this.database, await this.pendingTables(connection, others), this.options.concurrency);
    await this.orphans.checkEmptied(connection, schema, this.created);
    return refused;
  }

  async bind(connection: Connection, schema: TableSchema[]): Promise<BoundTable[]> {
    const { dialect } = this.database;
    const pending = await this.pendingTables(
      connection,
      schema.map(({ name }) => name),
    );
    this.constraintsPending = pending.length > 0;
    const tables = [];
    for (const table of schema) {
      const stored = await dialect.describe(connection, table.name);
      if (!stored) throw new EtlError('ETL_TARGET', `the table ${table.name} was dropped during the load.`);
      const bound = bindTable(dialect, table, stored, this.options.mode);
      const state = pending.find((each) => each.schema.name === table.name);
      if (state?.keyPending && table.key.length > 0) bound.pendingUpserts = dialect.quote(pendingUpsertsOf(table.name));
      const isNew = this.created.has(table.name) || this.options.team?.member !== undefined;
      bound.isNewWithoutForeignKeys = isNew && state?.referencesPending === true;
      bindDefaults(bound, this.options);
      this.warnAboutKey(bound);
      for (const notice of columnNotices(bound)) this.options.notify(notice);
      if (stored.otherSchema) {
        this.options.notify(
          `${table.name} is the table in the schema ${stored.otherSchema}, which is further along the search path.`,
        );
      }
      tables.push(bound);
    }
    return tables;
  }

  /**
   * Adds the deferred keys, indexes and foreign keys of the tables in `schema`, whichever run created them.
   * `connection` holds the schema lock.
   */
  async complete(connection: Connection, schema: TableSchema[]): Promise<void> {
    const tables = await this.pendingTables(
      connection,
      schema.map(({ name }) => name),
    );
    await addKeys(this.database, tables, this.options.concurrency);
    await addReferences(this.database, tables, this.options.concurrency);
  }

  /** Fills the tables of elements that have started to repeat, or with `shadowOf` their shadow tables. */
  async backfill(connection: Connection, schema: TableSchema[], shadowOf?: (table: string) => string): Promise<void> {
    const { dialect } = this.database;
    const physical = shadowOf ?? ((table: string): string => table);
    for (const table of schema) {
      if (!table.backfill) continue;
      // The definition says that it is done, so that a table which the user has emptied stays empty.
      const definition = shadowOf ? undefined : await readDefinition(connection, table.name);
      if (definition?.backfilledFrom !== undefined) continue;
      const rows = await connection.query(`SELECT 1 FROM ${dialect.quote(physical(table.name))} LIMIT 1`);
      if (rows.length === 0) await runAll(connection, backfillStatements(dialect, table, table.backfill, physical));
      if (definition) await saveDefinition(connection, { ...definition, backfilledFrom: table.backfill.from });
    }
  }

  /** The rows of a table that is created again have not been copied anywhere. */
  private async forgetBackfills(connection: Connection, absent: string[]): Promise<void> {
    for (const definition of absent.length > 0 ? await readDefinitions(connection) : []) {
      if (absent.includes(definition.backfilledFrom!))
        await saveDefinition(connection, { ...definition, backfilledFrom: undefined });
    }
  }

  /** A table of the user's is migrated only if the user has asked for new columns. */
  private async migrate(connection: Connection, wanted: TableSchema, stored: StoredTable): Promise<RefusedChange[]> {
    const { dialect } = this.database;
    const isOurs = stored.comment === OUR_COMMENT;
    if (!isOurs && !wanted.inferred) return [];
    if (isOurs) await allowChanges(connection, stored);
    const definition = isOurs ? await readDefinition(connection, wanted.name) : undefined;
    if (definition && lacksForeignKeys(dialect, definition, stored))
      await connection.query('UPDATE _etl_tables SET references_pending = 1 WHERE name = ?', [wanted.name]);
    const migrator = new TableMigrator(connection, dialect, wanted, stored, definition);
    if (!migrator.isNeeded) return [];
    if (definition?.key.length) await addKeys(this.database, await this.pendingTables(connection, [wanted.name]), 1);
    return migrator.run(this.options.notify);
  }

  /** Only some records need an inferred child table. Without any other table, the load cannot go on. */
  private notCreated(table: TableSchema, cause: unknown): RefusedChange {
    if (table.inferred && !table.main && table.document === undefined)
      return { table: table.name, explanation: explainRefusal(cause, this.database.dialect) };
    // The server may refuse a definition, as for a name that its encoding lacks. That is no error in a record.
    if (!hasKind(cause, 'record')) throw cause;
    throw new EtlError('ETL_SCHEMA', `the table ${table.name} cannot be created: ${cause.reason}`, {
      hint: 'Write a pipeline with etl-stream inspect --yaml, and change the names or types there.',
      cause,
    });
  }

  /** The tables among `names` that etl-stream created and that still lack constraints. */
  private async pendingTables(connection: Connection, names: string[]): Promise<PendingTable[]> {
    const rows = await connection.query('SELECT * FROM _etl_tables WHERE key_pending + references_pending > 0');
    const tables = [];
    for (const name of new Set(names)) {
      const row = rows.find((each) => each.name === name);
      if (!row || (await this.database.dialect.describe(connection, name))?.comment !== OUR_COMMENT) continue;
      const schema = JSON.parse(row.definition!) as TableSchema;
      tables.push({ schema, keyPending: row.key_pending === '1', referencesPending: row.references_pending === '1' });
    }
    return tables;
  }

  private async create(connection: Connection, table: TableSchema, schema: TableSchema[]): Promise<void> {
    const { dialect } = this.database;
    const { quote } = dialect;
    const withoutPrimaryKey = dialect.defersKeys && this.mayDeferPrimaryKey(table, schema);
    const foreignKeys = dialect.addForeignKey ? foreignKeysOf(table).filter((key) => !key.byConstruction) : [];
    const pendingUpserts = quote(pendingUpsertsOf(table.name));
    const pendingShape = selectNothing(quote(table.name), columnNames(table).map(quote), [ORDINAL]);

    // The row in `_etl_tables` comes first: MySQL commits DDL at once, and a crash must not leave a table without its
    // row.
    const { backfilledFrom } = (await readDefinition(connection, table.name)) ?? {};
    await connection.query('DELETE FROM _etl_tables WHERE name = ?', [table.name]);
    await connection.query(
      'INSERT INTO _etl_tables (name, format_version, definition, key_pending, references_pending) VALUES (?, ?, ?, ?, 1)',
      [table.name, FORMAT_VERSION, JSON.stringify({ ...table, backfilledFrom }), Number(withoutPrimaryKey)],
    );
    await withFreeNames((suffix) =>
      runAll(connection, [
        ...createTable(dialect, table, {
          key: !withoutPrimaryKey,
          foreignKeys: foreignKeys.map((key) => ({ ...key, name: key.name + suffix })),
        }),
        ...(table.owner?.replace ? indexStatements(dialect, table, suffix).map(([, statement]) => statement) : []),
        ...(withoutPrimaryKey && table.key.length > 0
          ? [`DROP TABLE IF EXISTS ${pendingUpserts}`, ...dialect.createTableAs(pendingUpserts, pendingShape)]
          : []),
      ]),
    );
    this.created.add(table.name);
  }

  /**
   * A table needs its primary key from the start if the load looks up rows in it, or if the database may refuse a row.
   */
  private mayDeferPrimaryKey(table: TableSchema, schema: TableSchema[]): boolean {
    const searched = schema.some(
      (other) =>
        foreignKeysOf(other).some(
          ({ parent, byConstruction }) => !byConstruction && (other === table || parent === table.name),
        ) ||
        (other.owner?.replace && (other === table || other.owner.table === table.name)),
    );
    // In a cluster no process sees all the keys, so only the database can tell that a key is new.
    if (searched || table.merging || (this.options.team && table.key.length > 0)) return false;
    return table.key.length === 0 ? serialOf(table) !== undefined : this.options.mode !== 'append' && !serialOf(table);
  }

  private async checkParents(connection: Connection, table: TableSchema, schema: TableSchema[]): Promise<void> {
    for (const { columns, parent } of foreignKeysOf(table)) {
      if (schema.some(({ name }) => name === parent) || (await this.database.dialect.describe(connection, parent)))
        continue;
      throw new EtlError(
        'ETL_SCHEMA',
        `${table.name}.${columns[0]} refers to the table ${parent}, which does not exist.`,
        {
          hint: `Load ${parent} first.`,
        },
      );
    }
  }

  private checkNames(table: TableSchema): void {
    const { maxNameBytes, name: database } = this.database.dialect;
    const long = [table.name, ...columnNames(table)].find((name) => Buffer.byteLength(name) > maxNameBytes);
    if (long === undefined) return;
    throw new EtlError(
      'ETL_SCHEMA',
      `the name ${long} is longer than the ${maxNameBytes} bytes that ${database} allows.`,
      {
        hint: 'Shorten it in the pipeline.',
      },
    );
  }

  private warnAboutKey({ schema, cells, onConflict, keyEnforced, pendingUpserts }: BoundTable): void {
    const { notify } = this.options;
    if (onConflict !== 'insert' && !keyEnforced && !pendingUpserts) {
      notify(
        `${schema.name} has no unique index on (${schema.key.join(', ')}). Rows are matched without one, more slowly.`,
      );
    }
    for (const { name, looseCollation } of cells.slice(0, schema.key.length)) {
      if (!looseCollation) continue;
      notify(
        `${schema.name}.${name} has the collation ${looseCollation}, so keys that differ only in case, accents or trailing spaces may merge.`,
      );
    }
  }
}

async function saveDefinition(connection: Connection, table: TableSchema): Promise<void> {
  await connection.query('UPDATE _etl_tables SET definition = ? WHERE name = ?', [JSON.stringify(table), table.name]);
}
