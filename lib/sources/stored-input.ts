import { posix } from 'node:path';
import { type RetryPolicy, withRetry } from '../core/retry.js';
import { isUrl } from '../storage/address.js';
import type { Entry, Store } from '../storage/store.js';
import { Download } from './download.js';
import type { Input } from './input.js';

/** A file of a store as an input. A zip archive stays one input; `inputsOfEntry` gives its members. */
export function storedInput(store: Store, file: Entry, policy: RetryPolicy): Input {
  const location = store.locate(file.path);
  return {
    name: location,
    location,
    size: file.size,
    remote: isUrl(location) ? { version: file.version } : undefined,
    open: (offset = 0) => new Download(store, file, offset, policy),
    async beside(wanted) {
      const files = await listFiles(store, posix.dirname(file.path), 0, (path) => wanted(posix.basename(path)), policy);
      return files.map((each) => storedInput(store, each, policy));
    },
  };
}

/** A whole listing, in order of the paths. */
export async function listFiles(
  store: Store,
  folder: string,
  depth: number,
  wanted: (path: string) => boolean,
  policy: RetryPolicy,
): Promise<Entry[]> {
  return withRetry(policy, async () => {
    const files = [];
    for await (const file of store.list(folder, depth, wanted)) files.push(file);
    return files.sort((a, b) => (a.path < b.path ? -1 : 1));
  });
}
