import { createPublicKey, type KeyObject } from 'node:crypto';
import type { ConnectionOptions } from 'mysql2';
import { EtlError } from '../../core/errors.js';
import { readOptionFile } from '../connecting.js';
import { isIanaZone } from '../local-zone.js';
import { decodeUrlPart, hostOf, parseServerUrl } from '../server-url.js';
import { environmentParameters, switchOf, urlParameters } from './login/parameters.js';
import { type Tls, tlsOf } from './login/tls.js';

export interface MysqlConfig {
  options: ConnectionOptions;
  tls: Tls | undefined;
  database: string;
  /** The IANA zone of the input's times that have no offset. */
  timeZone: string | undefined;
  /** Names the database in messages, without the password. */
  label: string;
}

/** `target` is a URL, or just `mysql`. Settings that the target leaves out come from the MYSQL_* variables. */
export function mysqlConfig(target: string): MysqlConfig {
  const url = parseServerUrl(target.includes('://') ? target : defaultUrl());
  const { env } = process;
  const fromUrl = urlParameters(url);
  const fromEnvironment = environmentParameters();
  const parameters = { ...fromEnvironment, ...fromUrl };
  const database = decodeUrlPart(url.pathname.slice(1)) || env.MYSQL_DATABASE;
  if (!database) {
    throw new EtlError('ETL_USAGE', 'no MySQL database is named.', {
      hint: 'Set MYSQL_DATABASE, or use --to mysql://user:password@host:3306/database.',
    });
  }
  checkCharset(parameters.charset);
  const options = {
    host: hostOf(url.hostname) || env.MYSQL_HOST || 'localhost',
    port: Number(url.port || env.MYSQL_PORT || 3306),
    user: decodeUrlPart(url.username) || env.MYSQL_USER || 'root',
    password: decodeUrlPart(url.password) || env.MYSQL_PASSWORD,
    database,
    socketPath: parameters.socket,
    allowPublicKeyRetrieval: switchOf(parameters, 'get-server-public-key') ?? false,
    serverPublicKey: readPublicKey(parameters['server-public-key-path']),
  };
  const label = `mysql://${options.user}@${options.host}:${options.port}/${database}`;
  return {
    options,
    tls: tlsOf(fromUrl, fromEnvironment),
    database,
    timeZone: checkedZone(parameters['time-zone']),
    label,
  };
}

/**
 * DATABASE_URL often belongs to another program, so it is used only if no MYSQL_* variable names a server or a
 * database.
 */
function defaultUrl(): string {
  const { DATABASE_URL = '', MYSQL_HOST, MYSQL_PORT, MYSQL_DATABASE } = process.env;
  const isNamed = MYSQL_HOST || MYSQL_PORT || MYSQL_DATABASE;
  return !isNamed && /^(mysql|mariadb):\/\//.test(DATABASE_URL) ? DATABASE_URL : 'mysql://';
}

function checkedZone(zone: string | undefined): string | undefined {
  if (zone === undefined || isIanaZone(zone)) return zone;
  throw new EtlError('ETL_USAGE', `the MySQL URL has time-zone=${zone}, which is not the name of a zone.`, {
    hint: 'Write an IANA name, such as Europe/Berlin.',
  });
}

function checkCharset(charset: string | undefined): void {
  if (!charset || /^utf-?8/i.test(charset)) return;
  throw new EtlError('ETL_USAGE', `the MySQL URL has charset=${charset}, but the connection is always in utf8mb4.`, {
    hint: 'Leave it out: the server converts text to the character set of each column. For the input, use --encoding.',
  });
}

function readPublicKey(path: string | undefined): KeyObject | undefined {
  if (path === undefined) return undefined;
  const pem = readOptionFile('server-public-key-path', path);
  try {
    return createPublicKey(pem);
  } catch (cause) {
    throw new EtlError('ETL_USAGE', `server-public-key-path names ${path}, which holds no public key.`, {
      cause,
      hint: "Name a copy of public_key.pem from the server's data folder.",
    });
  }
}
