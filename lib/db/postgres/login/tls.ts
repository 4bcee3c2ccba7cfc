import { existsSync } from 'node:fs';
import { isIP } from 'node:net';
import { homedir } from 'node:os';
import { join } from 'node:path';
import {
  checkServerIdentity,
  type ConnectionOptions,
  type PeerCertificate,
  rootCertificates,
  type SecureVersion,
} from 'node:tls';
import { EtlError } from '../../../core/errors.js';
import { readOptionFile, UNVERIFIED } from '../../connecting.js';
import type { LibpqSettings } from './keywords.js';

/** Where Debian, Red Hat, SUSE, and Alpine or macOS keep the authorities that the system trusts. */
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];

/** The sslmode that is written, or that the other settings imply. */
export function sslModeOf(settings: LibpqSettings): string {
  const mode = settings.sslmode ?? impliedMode(settings);
  const conflict = (setting: string, needed: string): EtlError =>
    new EtlError('ETL_USAGE', `${setting} cannot be used with sslmode=${mode}.`, { hint: `Set sslmode=${needed}.` });
  if (settings.sslrootcert === 'system' && mode !== 'verify-full') throw conflict('sslrootcert=system', 'verify-full');
  if (mode === 'disable' && settings.channel_binding === 'require')
    throw conflict('channel_binding=require', 'require');
  if (settings.sslnegotiation !== 'direct') return mode;
  if (mode === 'disable') throw conflict('sslnegotiation=direct', 'require');
  return mode === 'allow' || mode === 'prefer' ? 'no-verify' : mode;
}

/** Follows node-postgres, which is stricter than libpq: a user who names a certificate does not want plain text. */
function impliedMode({ ssl, sslrootcert, sslcert, sslkey, sslnegotiation, requiressl }: LibpqSettings): string {
  if (sslrootcert || sslcert || sslkey || ssl === 'true' || ssl === '1') return 'verify-full';
  if (ssl) return ssl === 'no-verify' ? ssl : 'disable';
  if (sslnegotiation === 'direct') return 'verify-full';
  return requiressl?.startsWith('1') ? 'require' : 'prefer';
}

/** Reads the files anew each time, so that a daemon picks up a renewed certificate. */
export function tlsOptions(settings: LibpqSettings, mode: string, host: string): ConnectionOptions {
  return {
    ...trust(settings, mode),
    ...clientCertificate(settings),
    // The driver knows only the address, which differs from the host's name if `hostaddr` is set.
    servername: isIP(host) ? undefined : host,
    checkServerIdentity: (_: string, certificate: PeerCertificate): Error | undefined =>
      mode === 'verify-full' ? checkServerIdentity(host, certificate) : undefined,
    minVersion: settings.ssl_min_protocol_version as SecureVersion | undefined,
    maxVersion: settings.ssl_max_protocol_version as SecureVersion | undefined,
  };
}

function trust({ sslrootcert, sslcrl }: LibpqSettings, mode: string): ConnectionOptions {
  if (!mode.startsWith('verify') && !(mode === 'require' && sslrootcert)) return UNVERIFIED;
  const lists = sslcrl && readOptionFile('sslcrl', sslcrl).toString();
  // Node reads only the first revocation list in a string.
  const crl = lists?.split(/(?<=-----END X509 CRL-----)/).filter((list) => list.trim());
  return { rejectUnauthorized: true, ca: authorities(sslrootcert, mode), crl };
}

/** The certificate authorities to trust. Returns undefined for Node's built-in authorities. */
function authorities(sslrootcert: string | undefined, mode: string): (string | Buffer)[] | undefined {
  const path =
    sslrootcert === 'system'
      ? process.env.SSL_CERT_FILE || SYSTEM_BUNDLES.find((bundle) => existsSync(bundle))
      : (sslrootcert ?? defaultFile('root.crt'));
  if (path === undefined && mode === 'verify-ca') {
    throw new EtlError('ETL_USAGE', 'sslmode=verify-ca needs the authority to trust.', {
      hint: 'Name its certificate with sslrootcert=FILE, or use sslmode=verify-full.',
    });
  }
  if (path === undefined) return undefined;
  const named = readOptionFile('sslrootcert', path);
  // Without sslrootcert, verify-full also trusts the public authorities.
  return !sslrootcert && mode === 'verify-full' ? [named, ...nodeAuthorities()] : [named];
}

function nodeAuthorities(): (string | Buffer)[] {
  const { NODE_EXTRA_CA_CERTS: extra } = process.env;
  return [...rootCertificates, ...(extra && existsSync(extra) ? [readOptionFile('NODE_EXTRA_CA_CERTS', extra)] : [])];
}

function clientCertificate({ sslcert, sslkey, sslpassword, sslcertmode }: LibpqSettings): ConnectionOptions {
  const certificate = sslcert ?? defaultFile('postgresql.crt');
  const key = sslkey ?? defaultFile('postgresql.key');
  if (!certificate || sslcertmode === 'disable') return {};
  return {
    cert: readOptionFile('sslcert', certificate),
    key: key && readOptionFile('sslkey', key),
    passphrase: sslpassword,
  };
}

function defaultFile(name: string): string | undefined {
  const path = join(homedir(), '.postgresql', name);
  return existsSync(path) ? path : undefined;
}
