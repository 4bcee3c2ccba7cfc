import { createSecureContext, type SecureContextOptions } from 'node:tls';
import type { SslOptions } from 'mysql2';
import { EtlError, messageOf } from '../../../core/errors.js';
import { suggest } from '../../../core/suggest.js';
import { readOptionFile, UNVERIFIED } from '../../connecting.js';
import { switchOf, type MysqlParameters } from './parameters.js';

/** From the weakest to the strictest. */
const MODES = ['DISABLED', 'PREFERRED', 'REQUIRED', 'VERIFY_CA', 'VERIFY_IDENTITY'] as const;
type Mode = (typeof MODES)[number];

const LIBPQ_MODES: Record<string, Mode> = {
  DISABLE: 'DISABLED',
  PREFER: 'PREFERRED',
  REQUIRE: 'REQUIRED',
  VERIFY_FULL: 'VERIFY_IDENTITY',
};

export interface Tls {
  options: SslOptions;
  /** If false, a server without TLS is reached in plain text. */
  required: boolean;
}

/** Returns undefined if TLS is not to be tried. */
export function tlsOf(fromUrl: MysqlParameters, fromEnvironment: MysqlParameters): Tls | undefined {
  if (fromUrl.ssl?.startsWith('{')) return { options: checked(parseDriverOptions(fromUrl.ssl)), required: true };
  const mode = modeOf(fromUrl, fromEnvironment);
  // A Unix socket is private already, so the `mysql` client encrypts it only if TLS is required.
  if (mode === 'DISABLED' || (mode === 'PREFERRED' && fromUrl.socket)) return undefined;

  const [ca, cert, key] = (['ssl-ca', 'ssl-cert', 'ssl-key'] as const).map((name) => {
    const path = fromUrl[name] ?? fromEnvironment[name];
    return path === undefined ? undefined : readOptionFile(name, path);
  });
  const trust = mode.startsWith('VERIFY')
    ? { ca, rejectUnauthorized: true, verifyIdentity: mode === 'VERIFY_IDENTITY' }
    : UNVERIFIED;
  return { options: checked({ ...trust, cert, key }), required: mode !== 'PREFERRED' };
}

/**
 * An `ssl-mode` in the URL wins. Otherwise an environment variable cannot weaken what the URL's other options imply.
 */
function modeOf(fromUrl: MysqlParameters, fromEnvironment: MysqlParameters): Mode {
  const written = writtenMode(fromUrl);
  if (written) return written;
  const inUrl = impliedMode(fromUrl);
  if (inUrl === 'DISABLED') return inUrl;
  const inEnvironment = writtenMode(fromEnvironment) ?? impliedMode(fromEnvironment);
  return MODES.findLast((mode) => mode === inUrl || mode === inEnvironment) ?? 'PREFERRED';
}

function writtenMode({ 'ssl-mode': written }: MysqlParameters): Mode | undefined {
  if (written === undefined) return undefined;
  const name = written.toUpperCase().replace('-', '_');
  const mode = MODES.find((each) => each === name) ?? LIBPQ_MODES[name];
  if (mode) return mode;
  throw new EtlError('ETL_USAGE', `"${written}" is not an ssl-mode.`, { hint: suggest(written, MODES) });
}

function impliedMode(parameters: MysqlParameters): Mode | undefined {
  const ssl = parameters.ssl ? switchOf(parameters, 'ssl') : undefined;
  if (parameters['ssl-ca'] !== undefined) return 'VERIFY_CA';
  if (ssl) return 'VERIFY_IDENTITY';
  if (parameters['ssl-cert'] !== undefined) return 'REQUIRED';
  return ssl === false ? 'DISABLED' : undefined;
}

function parseDriverOptions(json: string): SslOptions {
  try {
    return JSON.parse(json) as SslOptions;
  } catch {
    // The parser's message would quote the JSON, which may hold a private key.
    throw new EtlError('ETL_USAGE', 'the option ssl of the MySQL URL is not valid JSON.', {
      hint: 'Use ssl-mode, ssl-ca, ssl-cert and ssl-key instead.',
    });
  }
}

/**
 * Checks the certificate and its key now. The driver would find a bad key only during the handshake, where it looks
 * like a fault of the server.
 */
function checked(options: SslOptions): SslOptions {
  try {
    createSecureContext({ ...(options as SecureContextOptions), ca: [] });
    return options;
  } catch (cause) {
    throw new EtlError('ETL_USAGE', `the TLS options for MySQL cannot be used: ${messageOf(cause)}.`, {
      cause,
      hint: 'ssl-cert and ssl-key must name a certificate and its key, both in PEM format.',
    });
  }
}
