import { once } from 'node:events';
import { isIP, type Socket } from 'node:net';
import driver, { type Connection, type ConnectionOptions, type SslOptions } from 'mysql2';
import type { Connection as Client } from 'mysql2/promise';
import { systemCode } from '../../../core/errors.js';
import { CONNECT_TIMEOUT_MS, KEEPALIVE_IDLE_MS } from '../../connecting.js';
import type { MysqlConfig } from '../config.js';
import { classify, needsTls } from '../errors.js';

/** The capability flag of a server that offers TLS. */
const CLIENT_SSL = 0x800;

const DRIVER_OPTIONS: ConnectionOptions = {
  dateStrings: true,
  supportBigNumbers: true,
  bigNumberStrings: true,
  jsonStrings: true,
  charset: 'UTF8MB4_GENERAL_CI',
  connectTimeout: CONNECT_TIMEOUT_MS,
  keepAliveInitialDelay: KEEPALIVE_IDLE_MS,
  trace: false,
};

/** A client that has logged in, and gives dates and large numbers as text. */
export async function connect({ options, tls, label }: MysqlConfig): Promise<Client> {
  try {
    if (tls && !tls.required) return await preferTls(options, tls.options);
    return await loggedIn(open({ ...options, ssl: tls?.options }));
  } catch (error) {
    throw classify(error, label);
  }
}

async function preferTls(options: ConnectionOptions, ssl: SslOptions): Promise<Client> {
  try {
    return await loggedIn(withTlsIfOffered(open(options), ssl));
  } catch (tlsError) {
    if (systemCode(tlsError) !== 'HANDSHAKE_SSL_ERROR') throw tlsError;
    // An old server may offer only versions of TLS that Node refuses.
    return loggedIn(open(options)).catch((error: unknown) => Promise.reject(needsTls(error) ? tlsError : error));
  }
}

function open(options: ConnectionOptions): Connection {
  // An idle connection that drops is noticed at its next use.
  const connection = driver.createConnection({ ...options, ...DRIVER_OPTIONS }).on('error', () => {});
  // The driver gives TLS no name for an IP address, and Node would then match the certificate against "localhost".
  if (isIP(options.host!))
    Object.assign((connection as Connection & { stream: Socket }).stream, { _host: options.host });
  return connection;
}

/**
 * mysql2 has no PREFERRED mode, but it reads `ssl` only after the server's greeting. Connecting a second time instead
 * would abort a handshake each time, and a server blocks a host after `max_connect_errors` of those.
 */
function withTlsIfOffered(connection: Connection & { serverCapabilityFlags?: number }, ssl: SslOptions): Connection {
  Object.defineProperty(connection.config, 'ssl', {
    get: (): SslOptions | false => ((connection.serverCapabilityFlags ?? CLIENT_SSL) & CLIENT_SSL ? ssl : false),
  });
  return connection;
}

async function loggedIn(connection: Connection): Promise<Client> {
  try {
    await once(connection, 'connect');
    return connection.promise();
  } catch (error) {
    connection.destroy();
    throw error;
  }
}
