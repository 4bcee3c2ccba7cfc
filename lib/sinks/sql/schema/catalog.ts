import { isDeepStrictEqual } from 'node:util';
import { EtlError, hasKind } from '../../../core/errors.js';
import { columnNames, serialOf, type TableSchema } from '../../../core/schema.js';
import type { Connection } from '../../../db/connection.js';
import { type ConnectionPool, inTransaction } from '../../../db/connection-pool.js';
import type { StoredTable } from '../../../db/stored-table.js';
import type { SinkOptions } from '../../sink.js';
import { FORMAT_VERSION, runAll } from '../ledger/system-tables.js';
import { shadowOf } from '../write/overwrite.js';
import { ORDINAL } from '../write/stage-tables.js';
import { bindTable, type BoundTable, findStoredColumn } from './bound-table.js';
import { addKeys, addReferences, allowChanges, type PendingTable, pendingUpsertsOf } from './constraints.js';
import {
  createLookupTable,
  createTable,
  foreignKeysOf,
  indexStatements,
  lookupTables,
  OUR_COMMENT,
  selectNothing,
} from './definitions.js';
import { alterations, backfillStatements, mergeSchemas } from './migration.js';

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
  ) {}

  /** `connection` holds the schema lock. */
  async createOrMigrate(connection: Connection, schema: TableSchema[]): Promise<void> {
    const { dialect } = this.database;
    for (const table of lookupTables(schema)) {
      this.checkNames(table);
      if (await dialect.describe(connection, table.name)) continue;
      await runAll(connection, createLookupTable(dialect, table));
    }
    for (const table of schema) {
      this.checkNames(table);
      await this.checkParents(connection, table, schema);
      const stored = await dialect.describe(connection, table.name);
      const ours = stored?.comment === OUR_COMMENT;
      if (ours) await allowChanges(connection, stored);
      if (!stored) await this.create(connection, table, schema).catch((error) => explainRefusedDdl(table, error));
      else if (ours || table.inferred) await this.migrate(connection, table, stored);
    }
    if (this.options.team?.member) return;
    const parents = schema.flatMap(foreignKeysOf).map(({ parent }) => parent);
    const others = [...schema.map(({ name }) => name), ...parents].filter((name) => !this.created.has(name));
    await addKeys(this.database, await this.pendingTables(connection, others), this.options.concurrency);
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
      this.warnAboutKey(bound);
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

  /** Fills the tables of elements that have started to repeat. A table that has any row is already backfilled. */
  async backfill(
    connection: Connection,
    schema: TableSchema[],
    physical = (table: string): string => table,
  ): Promise<void> {
    const { dialect } = this.database;
    for (const table of schema) {
      if (!table.backfill) continue;
      const rows = await connection.query(`SELECT 1 FROM ${dialect.quote(physical(table.name))} LIMIT 1`);
      if (rows.length === 0) await runAll(connection, backfillStatements(dialect, table, table.backfill, physical));
    }
  }

  /** Adds and widens columns, in the table and in the shadow table that an overwrite may be filling. */
  private async migrate(connection: Connection, wanted: TableSchema, stored: StoredTable): Promise<void> {
    const { dialect } = this.database;
    const [registered] = await connection.query('SELECT definition FROM _etl_tables WHERE name = ?', [wanted.name]);
    const ours = registered && stored.comment === OUR_COMMENT;
    // A table that the user created is migrated only if the user asked for new columns, and its existing columns stay
    // as they are.
    const present = { ...wanted, columns: wanted.columns.filter(({ name }) => findStoredColumn(stored, name)) };
    const before = ours ? (JSON.parse(registered.definition!) as TableSchema) : present;
    const after = mergeSchemas(before, wanted);
    if (isDeepStrictEqual(JSON.parse(JSON.stringify(after)), JSON.parse(JSON.stringify(before)))) return;

    if (before.key.length > 0) await addKeys(this.database, await this.pendingTables(connection, [wanted.name]), 1);
    await inTransaction(connection, async () => {
      const changes = [];
      const tables = [];
      for (const name of [wanted.name, shadowOf(wanted.name)]) {
        if (!(await dialect.describe(connection, name))) continue;
        changes.push(await alterations(connection, dialect, name, before, after));
        tables.push(name);
      }
      for (const statement of changes.flatMap(({ structure }) => structure))
        await connection.query(statement).catch((error) => explainRefusedDdl(wanted, error));
      // The DDL has ended the transaction, but the changes to rows must still commit with the new definition.
      if (dialect.ddlCommits) await connection.query('BEGIN');
      for (const statement of changes.flatMap(({ rows }) => rows)) await connection.query(statement);
      for (const { name, sectionIn } of after.columns.slice(before.columns.length)) {
        for (const table of sectionIn ? tables : []) {
          await connection.query(`UPDATE ${dialect.quote(table)} SET ${dialect.quote(name)} = ?`, [sectionIn!.earlier]);
        }
      }
      const sql = 'UPDATE _etl_tables SET definition = ?, references_pending = 1 WHERE name = ?';
      if (ours) await connection.query(sql, [JSON.stringify(after), wanted.name]);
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
    await connection.query('DELETE FROM _etl_tables WHERE name = ?', [table.name]);
    await connection.query(
      'INSERT INTO _etl_tables (name, format_version, definition, key_pending, references_pending) VALUES (?, ?, ?, ?, 1)',
      [table.name, FORMAT_VERSION, JSON.stringify(table), Number(withoutPrimaryKey)],
    );
    await runAll(connection, [
      ...createTable(dialect, table, { key: !withoutPrimaryKey, foreignKeys }),
      ...(table.owner?.replace ? indexStatements(dialect, table).map(([, statement]) => statement) : []),
      ...(withoutPrimaryKey && table.key.length > 0
        ? [`DROP TABLE IF EXISTS ${pendingUpserts}`, ...dialect.createTableAs(pendingUpserts, pendingShape)]
        : []),
    ]);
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

/**
 * The server may refuse the definition of a table, as for a name that its encoding lacks. That is an error in the
 * schema, not in a record.
 */
function explainRefusedDdl(table: TableSchema, cause: unknown): never {
  if (!hasKind(cause, 'record')) throw cause;
  throw new EtlError('ETL_SCHEMA', `the table ${table.name} cannot be created or changed: ${cause.reason}`, {
    hint: 'Write a pipeline with etl-stream inspect --yaml, and change the names or types there.',
    cause,
  });
}
