import { resolve } from 'node:path';
import { EtlError } from '../core/errors.js';
import { type Address, type Environment, isUrl, parseAddress, percentDecode } from './address.js';
import { LocalStore } from './local/local-store.js';
import type { Store } from './store.js';

export interface StoreLocation {
  store: Store;
  path: string;
}

type Opener = (address: Address, env: Environment) => Promise<StoreLocation>;

const ftp: Opener = async (address, env) => {
  const { FtpStore } = await import('./ftp/ftp-store.js');
  return { store: new FtpStore(address, env), path: percentDecode(address.rest) };
};

const sftp: Opener = async (address, env) => {
  const { SftpStore } = await import('./sftp/sftp-store.js');
  return { store: new SftpStore(address, env), path: percentDecode(address.rest) };
};

/**
 * A key is taken as it is written, except that leading slashes are dropped: they come from a prefix such as `/x`, and
 * many servers refuse them. A key that really starts with a slash is written with `%2F`.
 */
const s3: Opener = async (address, env) => {
  const { S3Store } = await import('./s3/s3-store.js');
  return { store: await S3Store.open(address, env), path: address.rest.replace(/^\/+/, '/').replace(/^\/%2F/i, '//') };
};

const http: Opener = async (address, env) => {
  const store = new (await import('./http/http-store.js')).HttpStore(address, env);
  return { store, path: store.path };
};

const PROTOCOLS: Record<string, Opener> = { ftp, ftps: ftp, sftp, s3, http, https: http };

/** The store that a URL or a local path lies in, and its path there. Nothing is connected to yet. */
export async function openStore(urlOrPath: string, env: Environment = process.env): Promise<StoreLocation> {
  if (!isUrl(urlOrPath)) return { store: new LocalStore(), path: resolve(urlOrPath) };
  const address = parseAddress(urlOrPath);
  if (Object.hasOwn(PROTOCOLS, address.scheme)) return PROTOCOLS[address.scheme](address, env);
  throw new EtlError('ETL_USAGE', `files cannot be reached through ${address.scheme}://.`, {
    hint: `Give a path, or a URL that starts with one of ${Object.keys(PROTOCOLS).join(', ')}.`,
  });
}
