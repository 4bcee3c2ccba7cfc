import { posix } from 'node:path';
import { hasCode } from '../../core/errors.js';
import { forFirstConnection, type RetryPolicy, stopped, withRetry } from '../../core/retry.js';
import { pathIn, percentDecode } from '../../storage/address.js';
import { chooseDataFiles } from '../../storage/data-files.js';
import { fileNotFound, ServerReplyError } from '../../storage/errors.js';
import { openStore, type StoreLocation } from '../../storage/open-store.js';
import type { Entry, Store } from '../../storage/store.js';
import { listFiles } from './stored-input.js';

/** The files that a URL stands for: one file, the data files of a folder, or what a pattern matches. */
export async function filesAtUrl(url: string, policy: RetryPolicy): Promise<{ store: Store; files: Entry[] }> {
  const location = await openStore(url);
  const close = (): void => void location.store.close();
  policy.signal?.addEventListener('abort', close);
  try {
    return { store: location.store, files: await filesAt(location, policy) };
  } catch (error) {
    close();
    throw policy.signal?.aborted ? stopped() : error;
  } finally {
    policy.signal?.removeEventListener('abort', close);
  }
}

async function filesAt(location: StoreLocation, policy: RetryPolicy): Promise<Entry[]> {
  const { store, path } = location;
  const source = store.locate(path);
  const isPattern = /[*?[{]/.test(path);
  const file = await firstStat(location, policy).catch((error: unknown) => {
    // A bucket's policy may allow the files that a pattern matches, but refuse the pattern itself as a key.
    if (isPattern && source.startsWith('s3:') && hasCode(error, 'ETL_ACCESS')) return;
    throw error;
  });
  if (file) return [file];
  if (/^http/.test(source) && !path.includes('*')) throw fileNotFound(source);

  // A name that exists is never taken for a pattern.
  let files = path.includes('*') ? [] : await dataFilesIn(location, policy);
  if (files.length === 0 && isPattern) files = await matching(location, policy);
  if (files.length > 0) return files;
  // A key is tried as it is written first, and only then with its percent-encoding undone.
  if (source.startsWith('s3:') && percentDecode(path) !== path)
    return filesAt({ store, path: percentDecode(path) }, policy);
  const reason = isPattern ? 'no file matches this pattern.' : 'there is no such file, and no folder with data files.';
  throw fileNotFound(source, reason);
}

/**
 * A server that cannot be reached is retried only briefly, since its address is probably wrong. A server that replies
 * with a transient error gets the full time for retries.
 */
async function firstStat({ store, path }: StoreLocation, policy: RetryPolicy): Promise<Entry | undefined> {
  return withRetry(forFirstConnection(policy), () => store.stat(path)).catch((error: unknown) => {
    if (!(error instanceof ServerReplyError && error.kind === 'transient')) throw error;
    return withRetry(policy, () => store.stat(path));
  });
}

async function dataFilesIn({ store, path }: StoreLocation, policy: RetryPolicy): Promise<Entry[]> {
  return keepData(store, path, await listFiles(store, path, Infinity, () => true, policy), policy);
}

/** The files that match. If none does, the data files in the folders that match. */
async function matching({ store, path }: StoreLocation, policy: RetryPolicy): Promise<Entry[]> {
  const { default: picomatch } = await import('picomatch');
  const folder = posix.dirname(path.slice(0, path.search(/[*?[{]/) + 1));
  const start = pathIn(folder, '').length;
  const pattern = path.slice(start).replace(/\/$/, '');
  const find = (glob: string): Promise<Entry[]> => {
    const isMatch = picomatch(glob, { nonegate: true });
    const depth = glob.includes('**') ? Infinity : glob.split('/').length - 1;
    return listFiles(store, folder, depth, (file) => isMatch(file.slice(start)), policy);
  };
  const files = path.endsWith('/') ? [] : await find(pattern);
  return files.length > 0 ? files : keepData(store, folder, await find(`${pattern}/**/*`), policy);
}

function keepData(store: Store, folder: string, files: Entry[], { notify }: RetryPolicy): Entry[] {
  const below = ({ path }: Entry): string => path.slice(pathIn(folder, '').length);
  const chosen = new Set(chooseDataFiles(store.locate(folder), files.map(below), notify));
  return files.filter((file) => chosen.has(below(file)));
}
