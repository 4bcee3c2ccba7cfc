import { posix } from 'node:path';
import { hasCode } from '../../core/errors.js';
import { type RetryPolicy, withRetry } from '../../core/retry.js';
import { isUrl, pathIn, percentDecode } from '../../storage/address.js';
import type { Entry, Store } from '../../storage/store.js';
import type { Input } from '../input.js';
import { Download } from './download.js';

/** A file of a store as an input. A zip archive stays one input; `inputsOfEntry` gives its members. */
export function storedInput(store: Store, file: Entry, policy: RetryPolicy): Input {
  const location = store.locate(file.path);
  return {
    // The end of the name decides the format and the table, so a URL's query is left out.
    name: /^https?:/.test(location) ? percentDecode(location.split('?')[0]) : location,
    location,
    size: file.size,
    modified: file.modified,
    remote: isUrl(location) ? remoteOf(file) : undefined,
    open: (offset = 0) => new Download(store, file, offset, policy),
    async beside(wanted, name) {
      const folder = posix.dirname(file.path);
      const finding =
        name === undefined
          ? listFiles(store, folder, 0, (path) => wanted(posix.basename(path)), policy)
          : withRetry(policy, () => fileNamed(store, folder, name));
      const files = await finding.catch((error: unknown) => {
        // Permission to read a file does not imply permission to list its folder, and HTTP cannot list at all.
        if (hasCode(error, 'ETL_ACCESS', 'ETL_USAGE')) return [];
        throw error;
      });
      return files.map((each) => storedInput(store, each, policy));
    },
  };
}

/** A web server's entry may lose its version while it is read. */
function remoteOf(file: Entry): Input['remote'] {
  return {
    get version() {
      return file.version;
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
  const files = await withRetry(policy, () => store.list(folder, depth, wanted));
  return files.sort((a, b) => (a.path < b.path ? -1 : 1));
}

/** The file of this name in a folder, if there is one. */
async function fileNamed(store: Store, folder: string, name: string): Promise<Entry[]> {
  const file = /^\.*$/.test(name) ? undefined : await store.stat(pathIn(folder, name));
  return file ? [file] : [];
}
