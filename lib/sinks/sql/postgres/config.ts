import { userInfo } from 'node:os';
import { EtlError } from '../../../core/errors.js';
import { suggest } from '../../../core/suggest.js';
import { parseTargetUrl } from '../dialect.js';

const SSL_MODES = ['disable', 'prefer', 'require', 'verify-ca', 'verify-full', 'no-verify'];

export interface PostgresConfig {
  url: URL;
  /** Names the database in messages, without the password. */
  label: string;
}

/** `target` is a URL, or just `postgres`. What it leaves out comes from the PG* variables. */
export function postgresConfig(target: string): PostgresConfig {
  const url = parseTargetUrl(target.includes('://') ? target : 'postgres://');
  const { env } = process;
  const user = url.username || env.PGUSER || userInfo().username;
  const host = url.hostname || url.searchParams.get('host') || env.PGHOST || 'localhost';
  const label = `postgres://${user}@${host}:${url.port || env.PGPORT || 5432}/${url.pathname.slice(1) || env.PGDATABASE || user}`;
  completeUrl(url, user);
  return { url, label };
}

function completeUrl(url: URL, user: string): void {
  const fromEnvironment = {
    sslmode: 'PGSSLMODE',
    sslrootcert: 'PGSSLROOTCERT',
    sslcert: 'PGSSLCERT',
    sslkey: 'PGSSLKEY',
  };
  const { searchParams } = url;
  for (const [parameter, variable] of Object.entries(fromEnvironment)) {
    if (!searchParams.has(parameter) && process.env[variable]) searchParams.set(parameter, process.env[variable]);
  }
  if (!url.username && !searchParams.has('user')) searchParams.set('user', user);
  if (searchParams.get('sslmode') === 'allow') searchParams.set('sslmode', 'prefer');
  const mode = searchParams.get('sslmode');
  if (mode !== null && !SSL_MODES.includes(mode)) {
    throw new EtlError('ETL_USAGE', `"${mode}" is not an sslmode.`, { hint: suggest(mode, SSL_MODES) });
  }
  // So that sslmode means what it means to psql.
  if (mode !== null && mode !== 'no-verify') searchParams.set('uselibpqcompat', 'true');
}
