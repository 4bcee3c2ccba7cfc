/** Reads and writes the small JSON files that hold a lake's state, such as manifests, journals and checkpoints. */
import { text } from 'node:stream/consumers';
import { EtlError, messageOf } from '../core/errors.js';
import { pathIn } from './address.js';
import type { StoreLocation } from './open-store.js';
import type { Store } from './store.js';

/** Resolves with undefined if there is no such file. */
export async function readJson<T>(
  store: Store,
  path: string,
  newestVersion: number,
  parse: (json: string) => unknown = JSON.parse,
): Promise<T | undefined> {
  const entry = await store.stat(path);
  if (!entry) return undefined;
  const json = await text(await store.read(entry, 0));
  const position = { source: store.locate(path) };
  let value;
  try {
    value = parse(json) as { format_version?: number } | null;
    if (typeof value !== 'object' || value === null || Array.isArray(value)) throw new Error('it is no JSON object');
  } catch (cause) {
    const hint = 'Fix it, or restore it from a copy.';
    throw new EtlError('ETL_STORAGE', `the file is damaged: ${messageOf(cause)}.`, { position, hint, cause });
  }
  if ((value.format_version ?? 0) <= newestVersion) return value as T;
  const reason = `it has format ${value.format_version}, and this etl-stream knows formats up to ${newestVersion}.`;
  throw new EtlError('ETL_VERSION', reason, { position, hint: 'Upgrade etl-stream.' });
}

/** Writes each top-level field on one line, however long its value is. */
export function writeJson(store: Store, path: string, value: object): Promise<void> {
  const fields = Object.entries(value).filter(([, field]) => field !== undefined);
  const lines = fields.map(([name, field]) => `  ${JSON.stringify(name)}: ${JSON.stringify(field)}`);
  return store.write(path, Buffer.from(`{\n${lines.join(',\n')}\n}\n`));
}

/** The files in a folder below the root, as sorted paths relative to the root. */
export async function listAll({ store, path: root }: StoreLocation, folder: string, depth: number): Promise<string[]> {
  const files = await store.list(pathIn(root, folder), depth);
  return files.map(({ path }) => path.slice(pathIn(root, '').length)).sort();
}
