/** What the stores with real folders have in common. */
import { randomUUID } from 'node:crypto';
import { posix } from 'node:path';
import type { Readable } from 'node:stream';
import { setTimeout } from 'node:timers/promises';
import { pathIn } from './address.js';
import type { Entry, Store } from './store.js';
import { runUpload } from './transfer.js';

/** One second and a margin, since a disk's clock runs in coarse ticks. */
const SECOND_MS = 1020;

/** A name in a folder. A link never counts as a folder, so that a walk cannot loop. */
export interface FolderEntry {
  name: string;
  isFolder: boolean;
  /** Resolves with undefined if the name is not a file, or the file has gone. */
  entry(path: string): Promise<Entry | undefined>;
}

/** `Store.list`, for a store that can list the `children` of one folder. */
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
 * Waits until the second in which a file was modified has passed. Servers give times in whole seconds, so within that
 * second the file could change again and keep its version. Resolves with whether a wait was needed.
 */
export async function waitForStableMtime({ modified = 0 }: Entry): Promise<boolean> {
  const remainingMs = modified + SECOND_MS - Date.now();
  // A time far in the future comes from a wrong clock, and is not waited for.
  if (remainingMs <= 0 || remainingMs > 2 * SECOND_MS) return false;
  await setTimeout(remainingMs);
  return true;
}

/** A folder and those above it, the outermost first. */
export function foldersDownTo(folder: string): string[] {
  const above = posix.dirname(folder);
  return above === folder ? [] : [...foldersDownTo(above), folder];
}

/** Writes a file under a hidden temporary name, which is never taken for an input, and then renames it to `path`. */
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
