/** What the stores with real folders have in common. */
import { randomUUID } from 'node:crypto';
import { posix } from 'node:path';
import { pathIn } from './address.js';
import type { Entry } from './store.js';

/** A name in a folder. A link is not a folder, so that no walk goes in circles. */
export interface Child {
  name: string;
  isFolder: boolean;
  /** Resolves with undefined if it is no file, or has gone. */
  entry(path: string): Promise<Entry | undefined>;
}

export async function* walk(
  children: (folder: string) => Promise<Child[] | undefined>,
  folder: string,
  depth: number,
  wanted?: (path: string) => boolean,
): AsyncGenerator<Entry> {
  for (const child of (await children(folder)) ?? []) {
    if (/^\.{0,2}$|\//.test(child.name)) continue;
    const path = pathIn(folder, child.name);
    if (child.isFolder) {
      if (depth > 0) yield* walk(children, path, depth - 1, wanted);
    } else if (!wanted || wanted(path)) {
      const entry = await child.entry(path);
      if (entry) yield entry;
    }
  }
}

/** An entry whose version is its size and its time. */
export function datedEntry(path: string, size: number | undefined, modified: number | undefined): Entry {
  return { path, size, modified, version: modified === undefined ? undefined : `${size ?? '?'}@${modified}` };
}

/** Where a file is written before it gets its name. It is hidden, so nothing takes it for an input. */
export function temporaryPath(path: string): string {
  return pathIn(posix.dirname(path), `.${randomUUID()}.tmp`);
}
