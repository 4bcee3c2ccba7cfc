import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { sha256 } from '../../core/digest.js';
import { EtlError } from '../../core/errors.js';
import { sameName } from '../../db/duckdb/data-type.js';
import { quoteStandard, quoteText } from '../../db/quote.js';
import type { JobContext } from '../context.js';
import type { JobTable } from '../duckdb-session.js';
import type { SaveMode } from '../file/operators.js';
import { storableColumns } from '../types/projections.js';
import { jobComment, type JobDatabase, savePlan, type StoredName, type TableToSaveTo } from './database.js';

/**
 * A DuckDB file, attached to the job's DuckDB session. The file is opened for writing only once something is to be
 * written.
 */
export class AttachedDatabase implements JobDatabase {
  private readonly catalog: string;

  constructor(
    private readonly file: string,
    private readonly context: JobContext,
  ) {
    this.catalog = `_etl_${sha256(resolve(file)).slice(0, 8)}`;
  }

  async find(name: StoredName): Promise<JobTable | undefined> {
    if (!existsSync(this.file)) return undefined;
    await this.attach(false);
    return (await this.existing(name)) && this.lazy(this.sqlName(name), name.table);
  }

  async read(from: string): Promise<JobTable> {
    await this.attach(false);
    return this.lazy(`${this.catalog}.${from}`, undefined);
  }

  async save(table: JobTable, name: StoredName, mode: SaveMode): Promise<number | undefined> {
    const { context } = this;
    const { duckdb } = context;
    await this.attach(true);
    const plan = savePlan(table, await this.existing(name), mode);
    if (plan === 'skip') return undefined;
    await context.pinInputsAt({ table: name.table });
    let query = `SELECT ${storableColumns(table.columns)} FROM ${table.sql}`;
    await context.fetchInputsFor(query);
    if (plan === 'refill') {
      // The query may read the table that is about to be emptied.
      const copy = duckdb.newName();
      await duckdb.run(`CREATE TABLE ${copy} AS ${query}`);
      query = `SELECT * FROM ${copy}`;
    }

    const target = this.sqlName(name);
    // After an error nothing more is run, and closing the session rolls this transaction back.
    await duckdb.run('BEGIN');
    if (name.schema) await duckdb.run(`CREATE SCHEMA IF NOT EXISTS ${this.catalog}.${quoteStandard(name.schema)}`);
    if (plan === 'refill') await duckdb.run(`DELETE FROM ${target}`);
    const rows = await duckdb.run(
      plan === 'create' ? `CREATE OR REPLACE TABLE ${target} AS ${query}` : `INSERT INTO ${target} BY NAME ${query}`,
    );
    if (plan === 'create') await duckdb.run(`COMMENT ON TABLE ${target} IS ${quoteText(jobComment(table))}`);
    await duckdb.run('COMMIT');
    return rows;
  }

  private async lazy(sql: string, name: string | undefined): Promise<JobTable> {
    const { duckdb, lazyInputs } = this.context;
    const table = await duckdb.define(`SELECT * FROM ${sql}`);
    lazyInputs.add({
      isChangedBy: (place) => 'table' in place && sameName(place.table, name ?? place.table),
      async pin() {
        const copy = duckdb.newName();
        await duckdb.run(`CREATE TABLE ${copy} AS FROM ${sql}; CREATE OR REPLACE VIEW ${table.sql} AS FROM ${copy}`);
      },
    });
    return table;
  }

  private async attach(writing: boolean): Promise<void> {
    const { duckdb } = this.context;
    const [state] = await duckdb.rows(
      `SELECT readonly FROM duckdb_databases() WHERE database_name = '${this.catalog}'`,
    );
    if (state && !(writing && state[0])) return;
    if (state) await duckdb.run(`DETACH ${this.catalog}`);
    await duckdb
      .run(`ATTACH ${quoteText(resolve(this.file))} AS ${this.catalog} (READ_ONLY ${!writing})`)
      .catch((cause: EtlError) => {
        // DuckDB's errors have no codes.
        const hint = /lock/.test(cause.message)
          ? 'While one process writes a DuckDB file, no other can have it open.'
          : undefined;
        throw new EtlError('ETL_TARGET', `${this.file}: ${cause.message}`, { cause, hint });
      });
  }

  private async existing(name: StoredName): Promise<TableToSaveTo | undefined> {
    const { duckdb } = this.context;
    const [found] = await duckdb.rows(
      `SELECT coalesce("TABLE_COMMENT", '') FROM information_schema.tables WHERE table_catalog = '${this.catalog}'
         AND lower(table_schema) = lower(${quoteText(name.schema ?? 'main')}) AND lower(table_name) = lower(${quoteText(name.table)})`,
    );
    return (
      found && {
        name: name.table,
        comment: found[0] as string,
        columns: (await duckdb.describe(this.sqlName(name))).columns,
      }
    );
  }

  private sqlName({ schema = 'main', table }: StoredName): string {
    return `${this.catalog}.${quoteStandard(schema)}.${quoteStandard(table)}`;
  }
}
