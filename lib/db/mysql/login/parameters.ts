import { EtlError } from '../../../core/errors.js';
import { suggest } from '../../../core/suggest.js';

/** The options of the `mysql` client that also have an environment variable, as `ssl-mode` has MYSQL_SSL_MODE. */
const WITH_VARIABLE = [
  'ssl-mode',
  'ssl-ca',
  'ssl-cert',
  'ssl-key',
  'get-server-public-key',
  'server-public-key-path',
] as const;
const NAMES = [...WITH_VARIABLE, 'ssl', 'socket', 'charset', 'time-zone'] as const;

type Name = (typeof NAMES)[number];
export type MysqlParameters = Partial<Record<Name, string>>;

/** The names that libpq, mysql2 and Connector/J have for the same things. */
const ALIASES = new Map<string, Name>([
  ['sslrootcert', 'ssl-ca'],
  ['socketpath', 'socket'],
  ['allowpublickeyretrieval', 'get-server-public-key'],
  ['serverrsapublickeyfile', 'server-public-key-path'],
]);

/** The names of parameters ignore case, `-` and `_`. */
export function urlParameters(url: URL): MysqlParameters {
  const simple = (name: string): string => name.toLowerCase().replace(/[-_]/g, '');
  const parameters: MysqlParameters = {};
  for (const [written, value] of url.searchParams) {
    const name = NAMES.find((known) => simple(known) === simple(written)) ?? ALIASES.get(simple(written));
    if (!name) {
      throw new EtlError('ETL_USAGE', `the MySQL URL has the unknown option "${written}".`, {
        hint: suggest(written, NAMES),
      });
    }
    parameters[name] = value;
  }
  return parameters;
}

export function environmentParameters(): MysqlParameters {
  const parameters: MysqlParameters = {};
  for (const name of WITH_VARIABLE) {
    const value = process.env[`MYSQL_${name.toUpperCase().replaceAll('-', '_')}`];
    if (value) parameters[name] = value;
  }
  return parameters;
}

/** As for the `mysql` client, an option without a value is on. */
export function switchOf(parameters: MysqlParameters, name: Name): boolean | undefined {
  const value = parameters[name];
  if (value === undefined) return undefined;
  if (/^(true|on|yes|1|)$/i.test(value)) return true;
  if (/^(false|off|no|0)$/i.test(value)) return false;
  throw new EtlError('ETL_USAGE', `the MySQL option ${name} cannot be "${value}".`, { hint: 'Write true or false.' });
}
