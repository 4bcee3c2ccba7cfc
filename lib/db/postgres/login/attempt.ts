/** One attempt to log in to one server, with or without TLS. */
import type { Client, ClientConfig, Connection, CustomTypesConfig } from 'pg';
import { hasCode, messageOf, systemCode } from '../../../core/errors.js';
import { expectInternal } from '../../../core/library-internals.js';
import { CONNECT_TIMEOUT_MS, KEEPALIVE_IDLE_MS } from '../../connecting.js';
import { DatabaseError } from '../../errors.js';
import type { PostgresConfig, Server } from '../config.js';
import { pg } from '../driver.js';
import { classify } from '../errors.js';
import { LendingSocket } from '../socket.js';
import { enforcePolicy } from './authentication.js';
import { lookUpPassword } from './password-file.js';
import { tlsOptions } from './tls.js';

/** How far an attempt got. `no TLS` means that the server declined the request for TLS. */
export type LoginStage = 'connecting' | 'negotiating' | 'no TLS' | 'authenticating' | 'authenticated';

export interface LoginFailure {
  stage: LoginStage;
  error: DatabaseError;
}

const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** The private events of pg's connection that this file and `authentication.ts` rely on, and that pg handles too. */
const LOGIN_EVENTS = [
  'sslconnect',
  'authenticationCleartextPassword',
  'authenticationMD5Password',
  'authenticationSASL',
  'authenticationSASLFinal',
  'readyForQuery',
  'error',
];

const asText = {
  getTypeParser:
    () =>
    (text: string): string =>
      text,
} as CustomTypesConfig;

export async function logIn(config: PostgresConfig, server: Server, useTls: boolean): Promise<Client | LoginFailure> {
  const socket = new LendingSocket();
  const client = new pg.Client({ ...clientConfig(config, server, useTls), stream: (): LendingSocket => socket });
  const { connection } = client;
  // An idle connection that drops is noticed at its next use.
  client.on('error', () => {});

  let stage: LoginStage = 'connecting';
  const reach = (next: LoginStage): void => {
    stage = next;
  };
  socket.once('connect', () => reach(useTls ? 'negotiating' : 'authenticating'));
  socket.once('data', (reply: Buffer) => {
    if (stage === 'negotiating' && reply.toString('latin1') === 'N') reach('no TLS');
  });
  connection.once('sslconnect', () => connection.stream.once('secureConnect', () => reach('authenticating')));
  connection.once('authenticationOk', () => reach('authenticated'));
  enforcePolicy(config.authentication, connection, (reason) => {
    connection.stream.destroy();
    const hint = 'Check that this is the right server, and its method for this user in pg_hba.conf.';
    connection.emit('error', denied(config, reason, hint));
  });

  const timer = limitTime(connection, milliseconds(config.settings.connect_timeout, CONNECT_TIMEOUT_MS));
  try {
    await startLogin(client);
    return client;
  } catch (cause) {
    if (hasCode(cause, 'ETL_INTERNAL')) throw cause;
    const error = explain(cause, stage, !connection.stream.destroyed, config);
    connection.stream.destroy();
    return { stage, error };
  } finally {
    clearTimeout(timer);
  }
}

/**
 * Connects the client, unless pg has renamed one of LOGIN_EVENTS: `require_auth` would then not be enforced. pg adds its
 * own listeners at the start of `connect`, so the check comes before anything is sent.
 */
async function startLogin(client: Client): Promise<void> {
  const { connection } = client;
  const listenersBefore = LOGIN_EVENTS.map((event) => connection.listenerCount(event));
  const loggedIn = client.connect();
  const missing = LOGIN_EVENTS.find((event, index) => connection.listenerCount(event) === listenersBefore[index]);
  if (missing) {
    loggedIn.catch(() => {});
    connection.stream.destroy();
  }
  expectInternal(!missing, 'pg', `the \`${missing}\` event of a connection`);
  await loggedIn;
}

/** Replaces the driver's time-out, whose error has no code. As in libpq, zero or less means no limit. */
function limitTime(connection: Connection, limitMs: number): NodeJS.Timeout | undefined {
  if (limitMs <= 0) return undefined;
  const error = Object.assign(new Error(`the server did not answer within ${limitMs / 1000} s`), { code: 'ETIMEDOUT' });
  return setTimeout(() => connection.emit('error', error), Math.min(limitMs, LONGEST_TIMER_MS));
}

function milliseconds(seconds: string | undefined, defaultMs: number): number {
  return seconds === undefined ? defaultMs : 1000 * Number(seconds);
}

function clientConfig(config: PostgresConfig, server: Server, useTls: boolean): ClientConfig {
  const { user, database, settings } = config;
  return {
    host: server.address,
    port: server.port,
    user,
    database,
    password: (): string => passwordFor(config, server),
    ssl: useTls && tlsOptions(settings, config.sslMode, server.host),
    sslnegotiation: useTls && settings.sslnegotiation === 'direct' ? 'direct' : 'postgres',
    enableChannelBinding: useTls && (settings.channel_binding ?? 'disable') !== 'disable',
    options: settings.options,
    application_name: settings.application_name,
    fallback_application_name: settings.fallback_application_name ?? 'etl-stream',
    keepAlive: Number(settings.keepalives ?? 1) !== 0,
    keepAliveInitialDelayMillis: milliseconds(settings.keepalives_idle, KEEPALIVE_IDLE_MS),
    statement_timeout: driverValue(settings.statement_timeout),
    lock_timeout: driverValue(settings.lock_timeout),
    idle_in_transaction_session_timeout: driverValue(settings.idle_in_transaction_session_timeout),
    query_timeout: Number(settings.query_timeout ?? 0),
    types: asText,
  };
}

/** The driver would drop the number 0, which turns a server's time-out off, but it does send the string "0". */
function driverValue(text: string | undefined): number | undefined {
  return text as number | undefined;
}

/** The driver calls this only if the server asks for a password. */
function passwordFor(config: PostgresConfig, { host, port }: Server): string {
  const { user, database, settings } = config;
  if (settings.password) return settings.password;
  const found = lookUpPassword({ host, port, database, user }, settings.passfile);
  if ('password' in found) return found.password;
  const hint = `Put it in the URL, in PGPASSWORD or in the password file. ${found.missing}`;
  throw denied(config, 'the server asks for a password, and none is given.', hint);
}

/** The driver's own errors have no codes, so they are told apart by the stage, and by whether the socket is open. */
function explain(cause: unknown, stage: LoginStage, isOpen: boolean, config: PostgresConfig): DatabaseError {
  if (cause instanceof DatabaseError || cause instanceof pg.DatabaseError) return classify(cause, config.label);
  if (stage === 'no TLS') {
    const hint = 'Turn TLS on in the server, or set sslmode=prefer in the URL, or PGSSLMODE=prefer.';
    return denied(config, 'the server does not offer TLS.', hint, cause);
  }
  const reason = `${messageOf(cause).trim()}.`;
  if (isTlsError(cause)) return denied(config, reason, 'Check sslmode, sslrootcert, sslcert and sslkey.', cause);
  if (stage === 'authenticating' && isOpen && !systemCode(cause))
    return denied(config, reason, 'Check the password, and the method for this user in pg_hba.conf.', cause);
  return classify(cause, config.label);
}

/**
 * An error code that is not a system code, such as ECONNRESET or EAI_AGAIN, comes from OpenSSL or from the check of a
 * certificate.
 */
function isTlsError(cause: unknown): boolean {
  const code = systemCode(cause);
  return code === 'EPROTO' || /^(ERR_(SSL|TLS|OSSL)_|[^E])/.test(code);
}

function denied({ label }: PostgresConfig, reason: string, hint: string, cause?: unknown): DatabaseError {
  return new DatabaseError('ETL_ACCESS', `${label}: ${reason}`, { hint, cause });
}
