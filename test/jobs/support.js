import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { runJob } from '../../dist/jobs/job.js';
import { runSql } from '../../dist/jobs/run-sql.js';
import { query } from '../support/clients.js';
import { file, folder } from '../support/harness.js';

/** Runs operators, given as objects or as HOCON. The summary also has the `notices`, joined into one string. */
export async function job(operators, options = {}) {
  const written = operators.map((each) => (typeof each === 'string' ? each : JSON.stringify(each)));
  const notices = [];
  const path = file('job.conf', `etl.operators = [\n${written.join('\n')}\n]`);
  const summary = await runJob(path, { onNotice: (notice) => notices.push(notice), ...options });
  return { ...summary, notices: notices.join('\n') };
}

/** The rows that the operators leave on top, as objects, read back from Parquet by DuckDB itself. */
export async function rowsOf(operators, options) {
  const path = newPath();
  const summary = await job([...operators, { name: 'output', path }], options);
  return Object.defineProperty(await parquetRows(path), 'summary', { value: summary });
}

/** Like `rowsOf`, but sorted, and each row is a string of its values joined by `|`. */
export async function linesOf(operators, options) {
  return lines(await rowsOf(operators, options));
}

export function lines(rows) {
  return rows.map((row) => Object.values(row).map(String).join('|')).sort();
}

export async function parquetRows(path) {
  const rows = await query(':memory:', `SELECT to_json(t) FROM '${path}/**/*.parquet' t`);
  return rows.map(([json]) => JSON.parse(json));
}

export async function parquetTypes(path) {
  return Object.fromEntries(
    await query(':memory:', `SELECT column_name, column_type FROM (DESCRIBE '${path}/*.parquet')`),
  );
}

/** The rows of some SQL as JSON text, with the values exact. */
export async function jsonOf(text, options) {
  const rows = [];
  const collect = async (result) => {
    for await (const batch of result.json()) rows.push(...batch);
  };
  await runSql(text, collect, options);
  return rows;
}

export async function select(text, options) {
  return (await jsonOf(text, options)).map((row) => JSON.parse(row));
}

export const sql = (text) => ({ name: 'sql', query: text });
const pairs = (options) => Object.entries(options).map(([key, value]) => ({ key, value }));
export const input = (format, path, options = {}, schema) => ({
  name: 'input',
  format,
  path,
  options: pairs(options),
  schema,
});
export const csv = (text, options, schema) => input('csv', file('in.csv', text), { header: true, ...options }, schema);
export const output = (path, keys = {}, options = {}) => ({ name: 'output', path, ...keys, options: pairs(options) });
export const newPath = (name = 'out') => join(folder(), name);

/** The files below a folder, with the ids in their names left out. */
export function filesIn(path) {
  return readdirSync(path, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) =>
      join(entry.parentPath, entry.name)
        .slice(path.length + 1)
        .replace(/-etl-\w+/, ''),
    )
    .sort();
}

export function partIn(path) {
  return join(
    path,
    readdirSync(path).find((name) => name.startsWith('part-')),
  );
}
