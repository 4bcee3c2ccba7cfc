// Logs in as a load does, with an empty home folder and only the variables that a test gives.
import { chmodSync } from 'node:fs';
import { dialectFor } from '../../dist/db/registry.js';
import { file, folder } from '../support/harness.js';

process.env.HOME = folder();
process.env.PGSYSCONFDIR = folder();

const SESSION = {
  postgres: `SELECT current_database() AS database, current_user AS user, inet_server_port() AS port,
    current_setting('application_name') AS application, current_setting('search_path') AS path,
    current_setting('statement_timeout') AS timeout, coalesce(version, '') AS tls
    FROM pg_stat_ssl WHERE pid = pg_backend_pid()`,
  mysql: "SHOW SESSION STATUS LIKE 'Ssl_version'",
};

export async function withVariables(variables, work) {
  const before = { ...process.env };
  Object.assign(process.env, variables);
  try {
    return await work();
  } finally {
    for (const name of Object.keys(variables)) delete process.env[name];
    Object.assign(process.env, before);
  }
}

/** What the server says of a session on this target, with the target's `label`. `tls` is a version, or empty. */
export function sessionOf(target, variables = {}) {
  return withVariables(variables, async () => {
    const dialect = await dialectFor(target);
    const connection = await dialect.connect(() => {});
    try {
      const [row] = await connection.query(SESSION[dialect.name]);
      return { tls: row.Value, ...row, label: dialect.label };
    } finally {
      await connection.close();
    }
  });
}

export async function isEncrypted(target, variables) {
  return (await sessionOf(target, variables)).tls !== '';
}

/** The label of a target. Nothing is connected to. */
export function labelOf(target, variables = {}) {
  return withVariables(variables, async () => (await dialectFor(target)).label);
}

/** A URL with some of its parts replaced. */
export function changed(url, parts) {
  return Object.assign(new URL(url), parts).href;
}

/** The variables that send a bare `mysql` or `postgres` to this URL. */
export function variablesOf(url) {
  const { protocol, hostname: HOST, port: PORT, username: USER, password: PASSWORD, pathname } = new URL(url);
  const values = Object.entries({ HOST, PORT, USER, PASSWORD, DATABASE: pathname.slice(1) });
  return Object.fromEntries(values.map(([name, value]) => [(protocol === 'mysql:' ? 'MYSQL_' : 'PG') + name, value]));
}

export function privateFile(name, content, into) {
  const path = file(name, content, into);
  chmodSync(path, 0o600);
  return path;
}

/** The operator of a job that reads one row, with the database named as Spark names it. */
export function jdbcInput(url, properties, query = 'SELECT 1 AS one') {
  const { protocol, host, pathname, username: user, password } = new URL(url);
  const scheme = protocol.replace('postgres', 'postgresql');
  return {
    name: 'input',
    format: 'jdbc',
    url: `jdbc:${scheme}//${host}${pathname}?${properties}`,
    user,
    password,
    query,
  };
}
