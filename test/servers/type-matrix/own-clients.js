// Stores values as each database's own client does. A value that the client refuses gets no row.
import { spawnSync } from 'node:child_process';
import { connect, PASSWORD } from '../../support/clients.js';
import { file } from '../../support/harness.js';
import { program } from '../../support/programs.js';

export function csvCell(value) {
  return `"${value.replaceAll('"', '""')}"`;
}

function insertOf(table, { id, column, value, literal }, escaped = value) {
  return `INSERT INTO ${table} (id, ${column}) VALUES (${id}, ${literal ?? `'${escaped.replaceAll("'", "''")}'`});`;
}

function psql(url, table, cases) {
  const copies = cases.map(
    ({ id, column, value }) =>
      `\\copy ${table} (id, ${column}) FROM '${file('row.csv', `${id},${csvCell(value)}\n`)}' CSV\n`,
  );
  spawnSync(program('psql'), ['-X', url], { input: `SET TimeZone = 'UTC';\n${copies.join('')}` });
}

/** MariaDB's client serves both servers. */
function mysql(url, table, cases) {
  const { hostname, port, username, pathname } = new URL(url);
  const settings = "SET NAMES utf8mb4, time_zone = '+00:00', sql_mode = 'TRADITIONAL';";
  const inserts = cases.map((each) => insertOf(table, each, each.value.replaceAll('\\', '\\\\')));
  const words = ['--no-defaults', '--force', '--ssl', '-h', hostname, '-P', port, '-u', username, pathname.slice(1)];
  const env = { ...process.env, MYSQL_PWD: PASSWORD };
  spawnSync(program('mariadb'), words, { input: [settings, ...inserts].join('\n'), env });
}

async function duckdb(path, table, cases) {
  const client = await connect(path);
  for (const each of cases) await client.query(insertOf(table, each)).catch(() => {});
  await client.close();
}

export const STORE_WITH_OWN_CLIENT = { postgres: psql, mysql, duckdb };
