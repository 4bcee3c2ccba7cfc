import { EtlError, hasKind } from '../../../core/errors.js';
import type { Connection } from '../../../db/connection.js';
import { type ConnectionPool, inTransaction } from '../../../db/connection-pool.js';
import { derivedName } from '../../../db/quote.js';
import type { SinkOptions } from '../../sink.js';
import type { SqlLedger } from '../ledger/ledger.js';
import { readState, runAll, writeState } from '../ledger/system-tables.js';
import { type BoundTable, findStoredColumn } from '../schema/bound-table.js';
import { allowChanges } from '../schema/constraints.js';
import { namesWithLookups, selectNothing } from '../schema/definitions.js';
import { checkNoCascade, whyNoReplacement } from './overwrite-checks.js';
import { deleteOldRows, insertNewRows } from './replace-rows.js';

/**
 * An overwrite loads into hidden shadow tables, and then moves their rows into the real tables in one transaction.
 * The real tables are never dropped, so their grants, views and constraints stay.
 */
export class Overwrite {
  constructor(
    private readonly database: ConnectionPool,
    private readonly ledger: SqlLedger,
    private readonly options: SinkOptions,
  ) {}

  /** The entry of `_etl_state` that identifies the inputs of the pipeline's unfinished overwrite. */
  private get stateName(): string {
    return derivedName('overwrite', this.ledger.pipeline);
  }

  /** Keeps the shadow tables of an interrupted overwrite with the same inputs, and drops any others. */
  async begin(connection: Connection, tables: string[]): Promise<void> {
    const { ledger, options } = this;
    await this.checkNoCascade(connection, tables);
    if (!options.reload && (await readState(connection, this.stateName)) === options.inputs) return;
    await writeState(connection, this.stateName);
    await ledger.retire(connection, ledger.overwriteScope);
    await this.dropShadows(connection, tables);
    await writeState(connection, this.stateName, options.inputs);
  }

  /** Returns the tables bound to their shadows. Creates the shadow tables and unique indexes that are missing. */
  async redirect(connection: Connection, tables: BoundTable[]): Promise<BoundTable[]> {
    const { dialect } = this.database;
    const { quote } = dialect;
    const redirected = [];
    for (const table of tables) {
      const { schema, stored, sql } = table;
      const name = shadowOf(schema.name);
      const uniques = stored.uniques.filter(
        ({ columns }) => columns.length > 0 && columns.every((column) => sql.columns.includes(quote(column))),
      );
      if (!(await dialect.describe(connection, name))) {
        await runAll(connection, dialect.createTableAs(quote(name), selectNothing(sql.table, sql.columns)));
      }
      const shadow = (await dialect.describe(connection, name))!;
      // A later record or input may fill further columns of a table of the user's.
      for (const column of table.cells.filter((cell) => !findStoredColumn(shadow, cell.name))) {
        await connection.query(`ALTER TABLE ${quote(name)} ADD COLUMN ${quote(column.name)} ${column.sqlType}`);
      }
      await allowChanges(connection, shadow);
      const { indexes } = shadow;
      for (const { columns } of uniques) {
        const index = derivedName('_etl_ux', schema.name, ...columns);
        if (indexes.includes(index)) continue;
        indexes.push(index);
        await connection.query(
          `CREATE UNIQUE INDEX ${quote(index)} ON ${quote(name)} (${columns.map(quote).join(', ')})`,
        );
      }
      const foreignKeys = stored.foreignKeys.map((key) =>
        tables.some((other) => other.schema.name === key.parent)
          ? { ...key, parentSql: quote(shadowOf(key.parent)) }
          : key,
      );
      redirected.push({
        ...table,
        isNewWithoutForeignKeys: false,
        stored: { ...stored, uniques, foreignKeys, triggers: undefined, rowSecurity: false, isView: false },
        sql: { ...sql, table: quote(name), updatable: sql.columns.slice(sql.key.length) },
      });
    }
    return redirected;
  }

  /** Gives the overwrite up unless the staged rows are fit to replace the stored ones. Its rejects stay, to be looked at. */
  async check(connection: Connection, tables: BoundTable[], doubt: string | undefined): Promise<void> {
    if ((await readState(connection, this.stateName)) === undefined) return;
    const scope = [this.ledger.overwriteScope];
    const [{ rejected }] = await connection.query(
      `SELECT SUM(records_rejected) AS rejected FROM _etl_ranges JOIN _etl_loads ON id = load_id
       WHERE pipeline = ? AND state NOT IN ('replaced', 'abandoned')`,
      scope,
    );
    const allRejected = Number(rejected) > 0 ? 'every record was rejected' : undefined;
    const reason = await whyNoReplacement(connection, this.database.dialect, tables, allRejected ?? doubt);
    if (reason === undefined) return;

    const names = tables.map(({ schema }) => schema.name);
    const main = tables.filter(({ schema }) => schema.main).map(({ schema }) => schema.name);
    const error = new EtlError('ETL_DESTRUCTIVE', `${main.join(' and ')} was not overwritten, since ${reason}.`, {
      hint: 'The rows are as they were. Check the input, or add --allow-empty to replace them all the same.',
    });
    await writeState(connection, this.stateName);
    const sql = "UPDATE _etl_loads SET state = 'failed', error = ? WHERE pipeline = ? AND state = 'staged'";
    await connection.query(sql, [error.message, ...scope]);
    await this.dropShadows(connection, names);
    throw error;
  }

  /** Replaces the real tables' rows with their shadows' rows, and drops the shadow tables. Safe to repeat. */
  async publish(connection: Connection, tables: BoundTable[]): Promise<void> {
    const { ledger } = this;
    const { dialect } = this.database;
    if ((await readState(connection, this.stateName)) !== undefined) {
      await this.checkInputsUnchanged(connection);
      await this.checkNoCascade(
        connection,
        tables.map(({ schema }) => schema.name),
      );
      await inTransaction(connection, async () => {
        for (const table of tables.toReversed()) await deleteOldRows(connection, dialect, table);
        for (const table of tables) await insertNewRows(connection, dialect, table);
        await ledger.retire(connection, ledger.pipeline);
        await ledger.retireOthersWithin(connection, namesWithLookups(tables.map(({ schema }) => schema)));
        await connection.query(
          `UPDATE _etl_loads SET pipeline = ?, state = CASE state WHEN 'staged' THEN 'finished' ELSE state END
           WHERE pipeline = ? AND state <> 'replaced'`,
          [ledger.pipeline, ledger.overwriteScope],
        );
        await writeState(connection, this.stateName);
      }).catch((cause: unknown) => {
        if (!hasKind(cause, 'record')) throw cause;
        const hint = 'The tables are as they were. Remove what depends on their rows, or load with --write upsert.';
        throw new EtlError('ETL_TARGET', `the tables cannot be overwritten: ${cause.reason}`, { hint, cause });
      });
    }
    ledger.isOverwriting = false;
    await this.dropShadows(
      connection,
      tables.map(({ schema }) => schema.name),
    );
  }

  private async checkNoCascade(connection: Connection, tables: string[]): Promise<void> {
    const hint = 'The tables are as they were. Load with --write upsert, or add --cascade to go ahead.';
    if (!this.options.cascade) await checkNoCascade(connection, this.database.dialect, tables, hint);
  }

  /** A staged load that belongs to no input of this run means that an input has changed since it was staged. */
  private async checkInputsUnchanged(connection: Connection): Promise<void> {
    const sql = "SELECT id, source FROM _etl_loads WHERE pipeline = ? AND state <> 'replaced'";
    const staged = await connection.query(sql, [this.ledger.overwriteScope]);
    const outdated = staged.find(({ id }) => !this.ledger.loadIdsOfRun.has(id!));
    if (!outdated) return;
    throw new EtlError('ETL_CHANGED', 'it has changed since the interrupted overwrite read it.', {
      position: { source: outdated.source! },
      hint: 'The tables are as they were. Add --reload to start the overwrite afresh.',
    });
  }

  private dropShadows(connection: Connection, tables: string[]): Promise<void> {
    const { quote } = this.database.dialect;
    return runAll(
      connection,
      tables.map((table) => `DROP TABLE IF EXISTS ${quote(shadowOf(table))}`),
    );
  }
}

export function shadowOf(table: string): string {
  return derivedName('_etl_new', table);
}
