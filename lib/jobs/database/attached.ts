import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { sha256 } from '../../core/digest.js';
import { EtlError } from '../../core/errors.js';
import { sameName } from '../../db/duckdb/data-type.js';
import { quoteStandard, quoteText } from '../../db/quote.js';
import type { JobContext } from '../context.js';
import type { Table } from '../duckdb-session.js';
import type { SaveMode } from '../file/operators.js';
import { storableColumns } from '../types/projections.js';
import { type Database, type Existing, jobComment, savePlan, type StoredName } from './database.js';

/** A DuckDB file, attached to the workspace. It is opened for writing only once something is to be written. */
export class AttachedDatabase implements Database {
  private readonly catalog: string;

  constructor(
    private readonly file: string,
    private readonly context: JobContext,
  ) {
    this.catalog = `_etl_${sha256(resolve(file)).slice(0, 8)}`;
  }

  async find(name: StoredName): Promise<Table | undefined> {
    if (!existsSync(this.file)) return undefined;
    await this.attach(false);
    return (await this.existing(name)) && this.lazy(this.sqlName(name), name.table);
  }

  async read(from: string): Promise<Table> {
    await this.attach(false);
    return this.lazy(`${this.catalog}.${from}`, undefined);
  }

  async save(table: Table, name: StoredName, mode: SaveMode): Promise<number | undefined> {
    const { context } = this;
    const { workspace } = context;
    await this.attach(true);
    const plan = savePlan(table, await this.existing(name), mode);
    if (plan === 'skip') return undefined;
    await context.protect({ table: name.table });
    let query = `SELECT ${storableColumns(table.columns)} FROM ${table.sql}`;
    await context.prepare(query);
    if (plan === 'refill') {
      // The query may read the table that is about to be emptied.
      const copy = workspace.newName();
      await workspace.run(`CREATE TABLE ${copy} AS ${query}`);
      query = `SELECT * FROM ${copy}`;
    }

    const target = this.sqlName(name);
    // After an error nothing more is run, and closing the workspace rolls this back.
    await workspace.run('BEGIN');
    if (name.schema) await workspace.run(`CREATE SCHEMA IF NOT EXISTS ${this.catalog}.${quoteStandard(name.schema)}`);
    if (plan === 'refill') await workspace.run(`DELETE FROM ${target}`);
    const rows = await workspace.run(
      plan === 'create' ? `CREATE OR REPLACE TABLE ${target} AS ${query}` : `INSERT INTO ${target} BY NAME ${query}`,
    );
    if (plan === 'create') await workspace.run(`COMMENT ON TABLE ${target} IS ${quoteText(jobComment(table))}`);
    await workspace.run('COMMIT');
    return rows;
  }

  private async lazy(sql: string, name: string | undefined): Promise<Table> {
    const { workspace, lazyInputs } = this.context;
    const table = await workspace.define(`SELECT * FROM ${sql}`);
    lazyInputs.add({
      isChangedBy: (place) => 'table' in place && sameName(place.table, name ?? place.table),
      async pin() {
        const copy = workspace.newName();
        await workspace.run(`CREATE TABLE ${copy} AS FROM ${sql}; CREATE OR REPLACE VIEW ${table.sql} AS FROM ${copy}`);
      },
    });
    return table;
  }

  private async attach(writing: boolean): Promise<void> {
    const { workspace } = this.context;
    const [state] = await workspace.rows(
      `SELECT readonly FROM duckdb_databases() WHERE database_name = '${this.catalog}'`,
    );
    if (state && !(writing && state[0])) return;
    if (state) await workspace.run(`DETACH ${this.catalog}`);
    await workspace
      .run(`ATTACH ${quoteText(resolve(this.file))} AS ${this.catalog} (READ_ONLY ${!writing})`)
      .catch((cause: EtlError) => {
        const hint = /lock/.test(cause.message)
          ? 'While one process writes a DuckDB file, no other can have it open.'
          : undefined;
        throw new EtlError('ETL_TARGET', `${this.file}: ${cause.message}`, { cause, hint });
      });
  }

  private async existing(name: StoredName): Promise<Existing | undefined> {
    const { workspace } = this.context;
    const [found] = await workspace.rows(
      `SELECT coalesce("TABLE_COMMENT", '') FROM information_schema.tables WHERE table_catalog = '${this.catalog}'
         AND lower(table_schema) = lower(${quoteText(name.schema ?? 'main')}) AND lower(table_name) = lower(${quoteText(name.table)})`,
    );
    return (
      found && {
        name: name.table,
        comment: found[0] as string,
        columns: (await workspace.describe(this.sqlName(name))).columns,
      }
    );
  }

  private sqlName({ schema = 'main', table }: StoredName): string {
    return `${this.catalog}.${quoteStandard(schema)}.${quoteStandard(table)}`;
  }
}
