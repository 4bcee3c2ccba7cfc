import { resolve } from 'node:path';
import { EtlError } from '../core/errors.js';
import { type Address, type Environment, isUrl, parseAddress } from './address.js';
import { LocalStore } from './local-store.js';
import type { Store } from './store.js';

export interface Place {
  store: Store;
  path: string;
}

/** Each client is loaded only when a URL asks for it. */
const PROTOCOLS: Record<string, (address: Address, env: Environment) => Promise<Place>> = {
  s3: async (address, env) => ({
    store: await (await import('./s3-store.js')).S3Store.open(address, env),
    path: address.rest,
  }),
};

/** The store that a URL or a local path lies in, and its path there. Nothing is connected to yet. */
export async function openStore(urlOrPath: string, env: Environment = process.env): Promise<Place> {
  if (!isUrl(urlOrPath)) return { store: new LocalStore(), path: resolve(urlOrPath) };
  const address = parseAddress(urlOrPath);
  if (Object.hasOwn(PROTOCOLS, address.scheme)) return PROTOCOLS[address.scheme](address, env);
  throw new EtlError('ETL_USAGE', `files cannot be reached through ${address.scheme}://.`, {
    hint: `Give a path, or a URL that starts with one of ${Object.keys(PROTOCOLS).join(', ')}.`,
  });
}
