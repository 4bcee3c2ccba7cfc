/** Chooses among the servers, and between TLS and plain text, as libpq does. */
import type { Client } from 'pg';
import { systemCode } from '../../../core/errors.js';
import { DatabaseError } from '../../errors.js';
import type { PostgresConfig, Server } from '../config.js';
import { classify, NOT_AUTHORIZED, TOO_MANY_CONNECTIONS } from '../errors.js';
import { logIn, type LoginFailure } from './attempt.js';

/** PgBouncer's answer to a connection without the TLS that it requires. */
const PROTOCOL_VIOLATION = '08P01';

/** For each value of `target_session_attrs`, the condition that a session must meet. */
const SESSION_TESTS: Record<string, string | undefined> = {
  'read-write': "current_setting('transaction_read_only') = 'off'",
  'read-only': "current_setting('transaction_read_only') = 'on'",
  primary: 'NOT pg_catalog.pg_is_in_recovery()',
  standby: 'pg_catalog.pg_is_in_recovery()',
};

/** A client that has logged in, and gives every value as a string. */
export async function connect(config: PostgresConfig): Promise<Client> {
  const { target_session_attrs: wanted = 'any' } = config.settings;
  let errors: DatabaseError[] = [];
  for (const attributes of wanted === 'prefer-standby' ? ['standby', 'any'] : [wanted]) {
    errors = [];
    for (const server of config.servers) {
      try {
        return await checkSession(await negotiate(config, server), attributes, config.label);
      } catch (error) {
        if (!(error instanceof DatabaseError)) throw error;
        if (!isUnavailable(error)) throw error;
        errors.push(error);
      }
    }
  }
  throw errors.length === 1 ? errors[0] : noServerError(errors, config);
}

/** Whether to try the next server. A server that refuses the login, or is full, is still the right server. */
function isUnavailable({ code, cause }: DatabaseError): boolean {
  return code === 'ETL_CONNECTION' && systemCode(cause) !== TOO_MANY_CONNECTIONS;
}

async function negotiate(config: PostgresConfig, server: Server): Promise<Client> {
  const failures: LoginFailure[] = [];
  for (const useTls of tlsAttempts(config.sslMode, server)) {
    const result = await logIn(config, server, useTls);
    if (!('stage' in result)) return result;
    failures.push(result);
    if (!mayDependOnTls(result)) break;
  }
  throw failures.sort((a, b) => relevance(b) - relevance(a))[0].error;
}

function mayDependOnTls({ stage, error }: LoginFailure): boolean {
  return stage !== 'connecting' && stage !== 'authenticated' && systemCode(error.cause) !== 'ETIMEDOUT';
}

/** Whether to use TLS, for each attempt in turn. */
function tlsAttempts(sslMode: string, { address }: Server): boolean[] {
  if (sslMode === 'disable' || address.startsWith('/')) return [false];
  if (sslMode === 'allow') return [false, true];
  return sslMode === 'prefer' ? [true, false] : [true];
}

/**
 * Ranks the failures of the attempts with and without TLS, to choose the one to report. "The server does not accept
 * this kind of connection" ranks low, because the failure of the other kind says more.
 */
function relevance({ stage, error }: LoginFailure): number {
  if (stage === 'no TLS') return 0;
  if ([NOT_AUTHORIZED, PROTOCOL_VIOLATION].includes(systemCode(error.cause))) return 1;
  return stage === 'negotiating' ? 2 : 3;
}

/** Closes the client and throws, unless its session has these `target_session_attrs`. */
async function checkSession(client: Client, attributes: string, label: string): Promise<Client> {
  const test = SESSION_TESTS[attributes];
  if (!test) return client;
  try {
    const { rows } = await client.query<{ fits: string }>(`SELECT ${test} AS fits`);
    if (rows[0].fits === 't') return client;
    throw new DatabaseError('ETL_CONNECTION', `${label}: the server is not ${attributes}.`, {
      hint: 'Check the hosts and target_session_attrs.',
    });
  } catch (error) {
    await client.end().catch(() => {});
    throw classify(error, label);
  }
}

function noServerError(errors: DatabaseError[], { servers, label }: PostgresConfig): DatabaseError {
  const reasons = servers.map(({ host, port }, at) => errors[at].reason.replace(label, () => `${host}:${port}`));
  return new DatabaseError('ETL_CONNECTION', `${label}: no server can be used. ${reasons.join(' ')}`, {
    cause: errors.at(-1),
  });
}
