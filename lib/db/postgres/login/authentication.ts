/** Enforces `require_auth` and `channel_binding=require`, which the driver lacks. */
import type { Connection } from 'pg';
import { EtlError } from '../../../core/errors.js';
import { suggest } from '../../../core/suggest.js';
import type { LibpqSettings } from './keywords.js';

const METHODS = ['password', 'md5', 'gss', 'sspi', 'scram-sha-256', 'oauth', 'none'];

export interface AuthenticationPolicy {
  /** The methods that the server may ask for, by their names in `require_auth`. */
  methods: string[];
  bindingRequired: boolean;
}

export function authenticationPolicy({ require_auth, channel_binding }: LibpqSettings): AuthenticationPolicy {
  const listed = require_auth?.split(',') ?? [];
  const excludes = listed.every((method) => method.startsWith('!'));
  const named = excludes ? listed.map((method) => method.slice(1)) : listed;
  const unknown = named.find((method) => !METHODS.includes(method));
  if (unknown !== undefined) {
    throw new EtlError('ETL_USAGE', `require_auth cannot have "${unknown}".`, {
      hint: unknown.startsWith('!') ? 'Put ! before all its methods, or before none.' : suggest(unknown, METHODS),
    });
  }
  const methods = METHODS.filter((method) => named.includes(method) !== excludes);
  return { methods, bindingRequired: channel_binding === 'require' };
}

/**
 * Calls `refuse` when the server asks for a login method that the policy forbids. Call this function before the client
 * connects, so that its listeners run before the driver's, which would send the password.
 */
export function enforcePolicy(
  policy: AuthenticationPolicy,
  connection: Connection,
  refuse: (reason: string) => void,
): void {
  let completed = 'none';
  let isBound = false;
  const check = (method: string): void => {
    if (!policy.methods.includes(method)) refuse(`the server's login method is ${method}, which require_auth forbids.`);
    else if (policy.bindingRequired && !(method === 'scram-sha-256' && isBound))
      refuse('channel_binding=require is set, but the server does not offer SCRAM with channel binding.');
  };
  const onPasswordRequest = (method: string): void => {
    completed = method;
    check(method);
  };
  connection.on('authenticationCleartextPassword', () => onPasswordRequest('password'));
  connection.on('authenticationMD5Password', () => onPasswordRequest('md5'));
  connection.on('authenticationSASL', ({ mechanisms }: { mechanisms: string[] }) => {
    isBound = 'encrypted' in connection.stream && mechanisms.includes('SCRAM-SHA-256-PLUS');
    check('scram-sha-256');
  });
  // Only the last message of SCRAM proves that the server knows the password.
  connection.on('authenticationSASLFinal', () => {
    completed = 'scram-sha-256';
  });
  connection.on('authenticationOk', () => check(completed));
  // The driver would also accept a server that skips the login altogether.
  connection.once('readyForQuery', () => check(completed));
}
