/** What the stores with real folders have in common. */
import { randomUUID } from 'node:crypto';
import { posix } from 'node:path';
import type { Readable } from 'node:stream';
import { setTimeout } from 'node:timers/promises';
import { pathIn } from './address.js';
import type { Entry, Store } from './store.js';
import { runUpload } from './transfer.js';

/** With a little to spare, since a disk's clock runs in coarse ticks. */
const SECOND_MS = 1020;

/** A name in a folder. A link is not a folder, so that no walk goes in circles. */
export interface FolderEntry {
  name: string;
  isFolder: boolean;
  /** Resolves with undefined if it is no file, or has gone. */
  entry(path: string): Promise<Entry | undefined>;
}

/** `Store.list`, for a store that can tell the `children` of a folder. */
export async function walk(
  children: (folder: string) => Promise<FolderEntry[] | undefined>,
  root: string,
  depth: number,
  wanted?: (path: string) => boolean,
): Promise<Entry[]> {
  const files: Entry[] = [];
  async function visit(folder: string, level: number): Promise<void> {
    for (const child of (await children(folder)) ?? []) {
      if (/^\.{0,2}$|\//.test(child.name)) continue;
      const path = pathIn(folder, child.name);
      if (child.isFolder) {
        if (level < depth) await visit(path, level + 1);
      } else if (!wanted || wanted(path)) {
        const entry = await child.entry(path);
        if (entry) files.push(entry);
      }
    }
  }
  await visit(root, 0);
  return files;
}

/** An entry whose version is its size and its time. */
export function datedEntry(path: string, size: number | undefined, modified: number | undefined): Entry {
  return { path, size, modified, version: modified === undefined ? undefined : `${size ?? '?'}@${modified}` };
}

/**
 * Servers date files to the second, so one may change again within that second and keep its version. What is read
 * after it is what the version stands for. Resolves with whether it had to wait.
 */
export async function waitForStableMtime({ modified = 0 }: Entry): Promise<boolean> {
  const rest = modified + SECOND_MS - Date.now();
  return rest > 0 && rest <= 2 * SECOND_MS && setTimeout(rest, true);
}

/** A folder and those above it, the outermost first. */
export function foldersDownTo(folder: string): string[] {
  const above = posix.dirname(folder);
  return above === folder ? [] : [...foldersDownTo(above), folder];
}

/** Writes under a hidden name, which nothing takes for an input, and then gives the file its own. */
export async function writeThenMove(
  store: Store,
  path: string,
  content: Readable | Buffer,
  write: (temporary: string, stream: Readable) => Promise<void>,
): Promise<void> {
  const temporary = pathIn(posix.dirname(path), `.${randomUUID()}.tmp`);
  try {
    await runUpload(content, store.locate(path), (stream) => write(temporary, stream));
    await store.move(temporary, path);
  } catch (error) {
    await store.remove(temporary).catch(() => {});
    throw error;
  }
}
