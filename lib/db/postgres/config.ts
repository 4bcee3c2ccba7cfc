import { isIPv6 } from 'node:net';
import { userInfo } from 'node:os';
import { EtlError } from '../../core/errors.js';
import { decodeUrlPart, hostOf, parseServerUrl } from '../server-url.js';
import { type AuthenticationPolicy, authenticationPolicy } from './login/authentication.js';
import type { LibpqSettings } from './login/keywords.js';
import { readSettings } from './login/settings.js';
import { sslModeOf } from './login/tls.js';

const DEFAULT_PORT = '5432';

export interface Server {
  /** The name of a host, or the folder of a socket. Certificates and the password file are matched against this. */
  host: string;
  /** Where to connect: `hostaddr`, or else the host. */
  address: string;
  port: number;
}

export interface PostgresConfig {
  /** In the order in which they are tried. */
  servers: Server[];
  user: string;
  database: string;
  sslMode: string;
  authentication: AuthenticationPolicy;
  settings: LibpqSettings;
  /** Names the database in messages, without the password. */
  label: string;
  /** Set if the `options` limit the search path to one schema, other than `public`. */
  schema: string | undefined;
}

/**
 * `target` is a URL, or just `postgres`. Settings that the target leaves out come from its service and from the PG*
 * variables.
 */
export function postgresConfig(target: string): PostgresConfig {
  const url = parseServerUrl(target.includes('://') ? target : 'postgres://');
  const settings = readSettings(url);
  const servers = serversOf(settings);
  const user = settings.user ?? userInfo().username;
  const database = settings.dbname ?? user;
  return {
    servers,
    user,
    database,
    sslMode: sslModeOf(settings),
    authentication: authenticationPolicy(settings),
    settings,
    label: labelOf(url, user, servers, database),
    schema: onlySchemaOf(settings.options),
  };
}

/** A longer path may lead to the ledger and the tables of another. */
function onlySchemaOf(options = ''): string | undefined {
  const [, path] = /.*search[_-]path=((?:\\.|\S)+)/i.exec(options) ?? [];
  return path === 'public' || path?.includes(',') ? undefined : path;
}

function serversOf(settings: LibpqSettings): Server[] {
  const hosts = settings.host?.split(',');
  const addresses = settings.hostaddr?.split(',');
  const ports = settings.port?.split(',');
  const count = (addresses ?? hosts)?.length ?? 1;
  if ((hosts && hosts.length !== count) || (ports && ports.length > 1 && ports.length !== count)) {
    throw new EtlError(
      'ETL_USAGE',
      'the Postgres settings host, hostaddr and port list different numbers of servers.',
      {
        hint: 'Give one port for all the hosts, or one for each.',
      },
    );
  }
  if (count > 1 && settings.load_balance_hosts === 'random') {
    throw new EtlError('ETL_USAGE', 'load_balance_hosts=random is not supported with several hosts.', {
      hint: 'Set load_balance_hosts=disable: all the connections of a load must reach one server.',
    });
  }
  return Array.from({ length: count }, (_, at) => {
    const host = hosts?.[at] || addresses?.[at] || 'localhost';
    return { host, address: addresses?.[at] || host, port: portOf((ports?.[at] ?? ports?.[0]) || DEFAULT_PORT) };
  });
}

function portOf(text: string): number {
  const port = Number(text);
  if (Number.isInteger(port) && port > 0 && port < 65_536) return port;
  throw new EtlError('ETL_USAGE', `"${text}" is not a port.`, { hint: 'Check the port in the URL, or PGPORT.' });
}

/** A part that is taken from the URL keeps its spelling there, since locks and metrics are named after the label. */
function labelOf(url: URL, user: string, servers: Server[], database: string): string {
  const spelled = (value: string, ...written: string[]): string =>
    written.find((text) => decodeUrlPart(text) === value) ?? value;
  const places = servers.map(({ host, port }) => {
    const name = servers.length > 1 && isIPv6(host) ? `[${host}]` : host;
    return `${hostOf(url.hostname) === host ? url.hostname : name}:${port}`;
  });
  const path = spelled(database, url.pathname.slice(1), url.username);
  return `postgres://${spelled(user, url.username)}@${places.join()}/${path}`;
}
