import { readFileSync } from 'node:fs';
import type { ConnectionOptions, SslOptions } from 'mysql2';
import { EtlError, messageOf } from '../../../core/errors.js';
import { suggest } from '../../../core/suggest.js';
import { parseTargetUrl } from '../dialect.js';

const PARAMETERS = ['ssl-mode', 'ssl-ca', 'ssl-cert', 'ssl-key', 'ssl', 'socket', 'charset'];
const ALIASES: Record<string, string> = { sslrootcert: 'ssl-ca', socketpath: 'socket' };
const MODES = ['DISABLED', 'REQUIRED', 'VERIFY_CA', 'VERIFY_IDENTITY'];
const MODE_ALIASES: Record<string, string> = {
  DISABLE: 'DISABLED',
  REQUIRE: 'REQUIRED',
  VERIFY_FULL: 'VERIFY_IDENTITY',
};

export interface MysqlConfig {
  options: ConnectionOptions;
  database: string;
  /** Names the database in messages, without the password. */
  label: string;
}

/** `target` is a URL, or just `mysql`. What it leaves out comes from the MYSQL_* variables. */
export function mysqlConfig(target: string): MysqlConfig {
  const url = parseTargetUrl(target.includes('://') ? target : 'mysql://');
  const { env } = process;
  const parameters = readParameters(url);
  const database = unescape(url.pathname.slice(1)) || env.MYSQL_DATABASE;
  if (!database) {
    throw new EtlError('ETL_USAGE', 'no MySQL database is named.', {
      hint: 'Set MYSQL_DATABASE, or use --to mysql://user:password@host:3306/database.',
    });
  }
  const options = {
    host: url.hostname.replace(/^\[|\]$/g, '') || env.MYSQL_HOST || 'localhost',
    port: Number(url.port || env.MYSQL_PORT || 3306),
    user: unescape(url.username) || env.MYSQL_USER || 'root',
    password: unescape(url.password) || env.MYSQL_PASSWORD,
    database,
    socketPath: parameters.get('socket'),
    ssl: tlsOptions(parameters),
  };
  return { options, database, label: `mysql://${options.user}@${options.host}:${options.port}/${database}` };
}

function unescape(text: string): string {
  return text.replace(/(%[\da-f]{2})+/gi, (encoded) => Buffer.from(encoded.replaceAll('%', ''), 'hex').toString());
}

function readParameters(url: URL): Map<string, string> {
  const simple = (name: string): string => name.toLowerCase().replace(/[-_]/g, '');
  const entries = Array.from(url.searchParams, ([written, value]): [string, string] => {
    const name = PARAMETERS.find((known) => simple(known) === simple(written)) ?? ALIASES[simple(written)];
    if (name) return [name, value];
    throw new EtlError('ETL_USAGE', `the MySQL URL has the unknown option "${written}".`, {
      hint: suggest(written, PARAMETERS),
    });
  });
  return new Map(entries);
}

function tlsOptions(parameters: Map<string, string>): SslOptions | undefined {
  try {
    const ssl = parameters.get('ssl');
    if (ssl?.startsWith('{')) return JSON.parse(ssl) as SslOptions;
    const implied = parameters.has('ssl-ca')
      ? 'VERIFY_CA'
      : /^(true|1)$/.test(ssl ?? '')
        ? 'VERIFY_IDENTITY'
        : undefined;
    const written = parameters.get('ssl-mode')?.toUpperCase().replace('-', '_');
    const mode =
      MODE_ALIASES[written ?? ''] ?? written ?? implied ?? (parameters.has('ssl-cert') ? 'REQUIRED' : 'DISABLED');
    if (!MODES.includes(mode)) throw new Error(`ssl-mode must be one of ${MODES.join(', ')}`);
    if (mode === 'DISABLED') return undefined;
    const [ca, cert, key] = ['ssl-ca', 'ssl-cert', 'ssl-key'].map((name) =>
      parameters.has(name) ? readFileSync(parameters.get(name)!) : undefined,
    );
    return { ca, cert, key, rejectUnauthorized: mode !== 'REQUIRED', verifyIdentity: mode === 'VERIFY_IDENTITY' };
  } catch (cause) {
    throw new EtlError('ETL_USAGE', `the TLS options of the MySQL URL cannot be used: ${messageOf(cause)}.`, { cause });
  }
}
