// Reads databases through the drivers themselves, so that no check depends on the code under test.
import { randomUUID } from 'node:crypto';
import { existsSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';

export const PASSWORD = 's3cret-Pw';
/**
 * The tests' own account on MySQL and MariaDB, whatever user a URL names. MySQL lets a user in more easily once it has
 * seen their password, so a check that logged in as the load's user would hide a load that cannot.
 */
export const MYSQL_ADMIN = 'admin';

/** Resolves with `{ query, close }`. `query` gives rows as arrays of the database's own texts, with null for NULL. */
export async function connect(target) {
  if (target.startsWith('postgres')) {
    const { default: pg } = await import('pg');
    const client = new pg.Client({
      connectionString: target,
      types: { getTypeParser: () => String },
    });
    client.on('error', () => {});
    await client.connect();
    await client.query("SET TimeZone = 'UTC'");
    return { query: async (text) => (await client.query({ text, rowMode: 'array' })).rows, close: () => client.end() };
  }
  if (target.startsWith('mysql')) {
    const { createConnection } = await import('mysql2/promise');
    const typeCast = (field) => field.string('utf8');
    const { hostname: host, port, pathname } = new URL(target);
    const login = { user: MYSQL_ADMIN, password: PASSWORD, allowPublicKeyRetrieval: true };
    const reading = { rowsAsArray: true, typeCast, multipleStatements: true };
    const client = await createConnection({ host, port, database: pathname.slice(1), ...login, ...reading });
    client.on('error', () => {});
    // One spelling of a quoted name serves all databases, and zero dates can be stored, as older applications did.
    await client.query("SET sql_mode = 'ANSI_QUOTES,STRICT_TRANS_TABLES'");
    // Some tests restrict the server's statements, which must not restrict the checks.
    await client.query('SET sql_safe_updates = 0, sql_big_selects = 1, sql_select_limit = 1000000000');
    return { query: async (sql) => (await client.query(sql))[0], close: () => client.end() };
  }
  if (target.startsWith('parquet:')) return connectToLake(target.slice('parquet:'.length));
  const { DuckDBInstance } = await import('@duckdb/node-api');
  const instance = await DuckDBInstance.create(target, { autoinstall_known_extensions: 'false' });
  const client = await instance.connect();
  await client.run("SET TimeZone = 'UTC'");
  return {
    query: async (sql) =>
      (await client.runAndReadAll(sql)).getRows().map((row) => row.map((value) => value?.toString() ?? null)),
    close: async () => {
      client.closeSync();
      instance.closeSync();
    },
  };
}

/** A copy of the Parquet tables in a folder. Of all changes, only DROP TABLE reaches the files. */
async function connectToLake(folder) {
  const client = await connect(':memory:');
  const tables = readdirSync(folder).filter((name) => !name.startsWith('_'));
  const sources = tables.map((name) => [name, join(name, '**', '*.parquet')]);
  if (existsSync(join(folder, '_etl/_etl_rejects.pq'))) sources.push(['_etl_rejects', '_etl/_etl_rejects.pq']);
  for (const [name, files] of sources) {
    const rows = `read_parquet('${join(folder, files).replaceAll("'", "''")}', hive_partitioning = false)`;
    await client.query(`CREATE TABLE "${name.replaceAll('"', '""')}" AS FROM ${rows}`);
  }
  const query = async (sql) => {
    const [, dropped] = /^DROP TABLE (\w+)$/.exec(sql) ?? [];
    if (dropped) rmSync(join(folder, dropped), { recursive: true });
    return client.query(sql);
  };
  return { ...client, query };
}

/** Runs one statement on a connection of its own, which leaves a DuckDB file free for the next load. */
export async function query(target, sql) {
  const client = await connect(target);
  try {
    return await client.query(sql);
  } finally {
    await client.close();
  }
}

/**
 * Creates a database on the server at `url`, and returns its URL. On MySQL and MariaDB, that names a new user who has
 * never logged in, and has privileges on this database alone.
 */
export async function createDatabase(url, name = `t${randomUUID().replaceAll('-', '').slice(0, 20)}`) {
  const created = Object.assign(new URL(url), { pathname: `/${name}` });
  await query(url, `CREATE DATABASE ${name}`);
  if (created.protocol !== 'mysql:') return created.href;
  await query(
    url,
    `CREATE USER IF NOT EXISTS ${name}@'%' IDENTIFIED BY '${PASSWORD}'; GRANT ALL ON ${name}.* TO ${name}@'%'`,
  );
  return Object.assign(created, { username: name }).href;
}
