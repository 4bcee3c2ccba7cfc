/** Builds the queries of the operators whose SQL depends on the columns of their operands. */
import { EtlError } from '../core/errors.js';
import { findColumn, repeatedName, sameName } from '../db/duckdb/data-type.js';
import { quoteStandard } from '../db/quote.js';
import type { JobTable } from './duckdb-session.js';
import type { JobRun } from './job-run.js';
import { columnNamed } from './types/projections.js';

/** Matches columns by position. The result has the column names of the first table. */
export function combineSql(tables: JobTable[], operation: 'UNION ALL' | 'EXCEPT'): string {
  const widths = tables.map(({ columns }) => columns.length);
  if (new Set(widths).size > 1) {
    throw new EtlError('ETL_JOB', `its tables have ${widths.join(' and ')} columns.`, {
      hint: 'Select the same columns of each.',
    });
  }
  return tables.map(({ sql }) => `SELECT * FROM ${sql}`).join(` ${operation} `);
}

export function dedupSql(table: JobTable, names: string[]): string {
  if (names.length === 0) return `SELECT DISTINCT * FROM ${table.sql}`;
  const keys = names.map((name) => quoteStandard(columnNamed(table, name, 'cols').name));
  // DISTINCT ON would be shorter, but cannot spill strings to disk.
  return `SELECT * FROM ${table.sql} QUALIFY row_number() OVER (PARTITION BY ${keys.join(', ')}) = 1`;
}

export function dropSql({ sql, columns }: JobTable, names: string[]): string {
  const kept = columns.filter(({ name }) => !names.some((dropped) => sameName(dropped, name)));
  if (kept.length === 0) throw new EtlError('ETL_JOB', 'it drops every column.');
  return `SELECT ${kept.map(({ name }) => quoteStandard(name)).join(', ')} FROM ${sql}`;
}

/** As in Spark, a name that matches no column is ignored. */
export function renameSql({ sql, columns }: JobTable, renamed: Map<string, string>): string {
  const names = columns.map(({ name }) => [...renamed].find(([old]) => sameName(old, name))?.[1] ?? name);
  const repeated = repeatedName(names);
  if (repeated !== undefined)
    throw new EtlError('ETL_JOB', `two columns would be named "${repeated}".`, { hint: 'Drop one first.' });
  return `SELECT ${columns.map(({ name }, at) => `${quoteStandard(name)} AS ${quoteStandard(names[at])}`).join(', ')} FROM ${sql}`;
}

/**
 * Numbers the rows, counting on from the single value in `maxTable`. The result is materialised, so that a row has the
 * same number in every output.
 */
export async function incrementalSql(table: JobTable, maxTable: JobTable, name: string, run: JobRun): Promise<string> {
  const { duckdb } = run;
  const number = `CAST(row_number() OVER () + ${await lastNumber(maxTable, run)} AS BIGINT) AS ${quoteStandard(name)}`;
  const query = `SELECT *${findColumn(table.columns, name) ? ` REPLACE (${number})` : `, ${number}`} FROM ${table.sql}`;
  if (run.explaining) return query;
  const stored = duckdb.newName();
  await run.fetchInputsFor(query);
  await duckdb.run(`CREATE TABLE ${stored} AS ${query}`);
  return `SELECT * FROM ${stored}`;
}

/** SQL for the one whole number that the table holds. NULL and an empty table count as 0. */
async function lastNumber({ sql, columns }: JobTable, run: JobRun): Promise<string> {
  const fail = (found: string): never => {
    throw new EtlError('ETL_JOB', `the table on top must hold one whole number, but has ${found}.`, {
      hint: 'Select max(...) of it first.',
    });
  };
  if (columns.length > 1) fail(`${columns.length} columns`);
  if (run.explaining) return `coalesce(CAST((SELECT * FROM ${sql}) AS BIGINT), 0)`;
  const query = `SELECT CAST(${quoteStandard(columns[0].name)} AS VARCHAR) FROM ${sql} LIMIT 2`;
  await run.fetchInputsFor(query);
  const rows = (await run.duckdb.rows(query)) as (string | null)[][];
  if (rows.length > 1) fail('several rows');
  const value = rows[0]?.[0] ?? null;
  if (value !== null && columns[0].type.kind === 'varchar') {
    run.notify(
      `warning: incremental counts on from the text "${value}". Among texts 9 is greater than 10, so cast before max().`,
    );
  }
  const wholeNumber = /^\s*(-?\d+)(\.0*)?\s*$/.exec(value ?? '0')?.[1];
  return wholeNumber ?? fail(`"${value}"`);
}
