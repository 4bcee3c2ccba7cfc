import { once } from 'node:events';
import { isIP, Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import driver, { type Connection, type ConnectionOptions, type SslOptions } from 'mysql2';
import { EtlError, systemCode } from '../../../core/errors.js';
import { expectInternal } from '../../../core/library-internals.js';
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

/** A connection of the driver that has logged in, and gives dates and large numbers as strings. */
export async function connect({ options, tls, label }: MysqlConfig): Promise<Connection> {
  try {
    if (tls && !tls.required) return await preferTls(options, tls.options);
    return await logIn({ ...options, ssl: tls?.options });
  } catch (error) {
    throw error instanceof EtlError ? error : classify(error, label);
  }
}

/** The current socket, which the driver replaces when it starts TLS and has no public way to give. */
export function socketOf(connection: Connection): Socket {
  const { stream } = connection as { stream?: unknown };
  expectInternal(stream instanceof Socket, 'mysql2', 'the `stream` of a connection');
  return stream;
}

async function preferTls(options: ConnectionOptions, ssl: SslOptions): Promise<Connection> {
  try {
    return await logIn(options, ssl);
  } catch (tlsError) {
    if (systemCode(tlsError) !== 'HANDSHAKE_SSL_ERROR') throw tlsError;
    // An old server may offer only versions of TLS that Node refuses.
    return logIn(options).catch((error: unknown) => Promise.reject(needsTls(error) ? tlsError : error));
  }
}

/** With `sslIfOffered`, the connection uses TLS if the server offers it, and plain text if not. */
async function logIn(options: ConnectionOptions, sslIfOffered?: SslOptions): Promise<Connection> {
  // An idle connection that drops is noticed at its next use.
  const connection = driver.createConnection({ ...options, ...DRIVER_OPTIONS }).on('error', () => {});
  try {
    if (isIP(options.host!)) nameHostForTls(connection, options);
    if (sslIfOffered) useTlsIfOffered(connection, sslIfOffered);
    await once(connection, 'connect');
    if (sslIfOffered) {
      const isEncrypted = socketOf(connection) instanceof TLSSocket;
      expectInternal(isEncrypted === offersTls(connection), 'mysql2', 'the moment at which `config.ssl` is read');
    }
    return connection;
  } catch (error) {
    connection.destroy();
    throw error;
  }
}

/**
 * For an IP address the driver gives TLS no host name. Node then matches the certificate against the socket's private
 * `_host`, or else against "localhost".
 */
function nameHostForTls(connection: Connection, { host, ssl }: ConnectionOptions): void {
  const socket = socketOf(connection);
  const checksName = typeof ssl === 'object' && ssl.verifyIdentity;
  if (checksName) expectInternal('_host' in socket, 'Node.js', 'the `_host` of a socket');
  Object.assign(socket, { _host: host });
}

/**
 * mysql2 has no PREFERRED mode, but it reads `config.ssl` only after the server's greeting, so a getter can decide then.
 * Trying TLS and connecting again would abort a handshake each time, and a server blocks a host after
 * `max_connect_errors` aborted handshakes.
 */
function useTlsIfOffered(connection: Connection, ssl: SslOptions): void {
  expectInternal('serverCapabilityFlags' in connection, 'mysql2', 'the `serverCapabilityFlags` of a connection');
  Object.defineProperty(connection.config, 'ssl', { get: (): SslOptions | false => offersTls(connection) && ssl });
}

function offersTls(connection: Connection & { serverCapabilityFlags?: unknown }): boolean {
  return (Number(connection.serverCapabilityFlags ?? CLIENT_SSL) & CLIENT_SSL) !== 0;
}
