import { createReadStream, type Stats } from 'node:fs';
import { copyFile, lstat, mkdir, open, readdir, rename, rm, stat, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Readable } from 'node:stream';
import { systemCode } from '../../core/errors.js';
import { fileChanged, fileNotFound, fileSystemError, folderNotFound, unlessMissing } from '../errors.js';
import { datedEntry, type FolderEntry, walk, writeThenMove } from '../folders.js';
import type { Entry, Store } from '../store.js';

const READ_BYTES = 512 * 1024;

export class LocalStore implements Store {
  locate(path: string): string {
    return path;
  }

  async stat(path: string): Promise<Entry | undefined> {
    const stats = await withStoreErrors(path, stat(path))
      .catch(unlessMissing)
      .catch(() => withStoreErrors(path, lstat(path)));
    return stats?.isFile() || stats?.isSymbolicLink() ? entryOf(path, stats) : undefined;
  }

  list(folder: string, depth: number, wanted?: (path: string) => boolean): Promise<Entry[]> {
    const children = async (path: string): Promise<FolderEntry[] | undefined> => {
      const found = await withStoreErrors(path, readdir(path, { withFileTypes: true })).catch(unlessMissing);
      return found?.map((each) => ({ name: each.name, isFolder: each.isDirectory(), entry: this.stat }));
    };
    return walk(children, folder, depth, wanted);
  }

  async checkFolder(folder: string): Promise<void> {
    const stats = await withStoreErrors(folder, stat(folder)).catch(unlessMissing);
    if (!stats?.isDirectory()) throw folderNotFound(folder);
  }

  async read({ path, version }: Entry, offset: number): Promise<Readable> {
    const file = await withStoreErrors(path, open(path));
    if (version === undefined || entryOf(path, await file.stat()).version === version) {
      return file.createReadStream({ start: offset, highWaterMark: READ_BYTES });
    }
    await file.close();
    throw fileChanged(path);
  }

  write(path: string, content: Readable | Buffer): Promise<void> {
    return writeThenMove(this, path, content, async (temporary, stream) => {
      try {
        await mkdir(dirname(path), { recursive: true });
        await writeFile(temporary, stream, { flush: true });
      } catch (cause) {
        throw fileSystemError(path, cause);
      }
    });
  }

  /**
   * Has the system copy a file, which is far cheaper than a stream.
   * Unlike `write`, a crash may leave a partial file.
   */
  async copyIn(file: string, path: string): Promise<void> {
    try {
      await mkdir(dirname(path), { recursive: true });
      await copyFile(file, path);
      await flush(path);
    } catch (cause) {
      throw fileSystemError(path, cause);
    }
  }

  async move(from: string, to: string): Promise<void> {
    try {
      await mkdir(dirname(to), { recursive: true });
      await rename(from, to);
      await flush(dirname(to));
    } catch (cause) {
      if (systemCode(cause) !== 'EXDEV') throw fileSystemError(from, cause);
      await this.write(to, createReadStream(from));
      await this.remove(from);
    }
  }

  async remove(path: string): Promise<void> {
    await withStoreErrors(path, rm(path)).catch(unlessMissing);
  }

  async close(): Promise<void> {}
}

function entryOf(path: string, stats: Stats): Entry {
  return datedEntry(path, stats.size, stats.mtimeMs);
}

function withStoreErrors<T>(path: string, work: Promise<T>): Promise<T> {
  return work.catch((cause: unknown) => {
    throw ['ENOTDIR', 'ELOOP'].includes(systemCode(cause)) ? fileNotFound(path) : fileSystemError(path, cause);
  });
}

/** Syncs a file or a folder to disk, so that it survives a power cut. Some systems cannot, which is not an error. */
async function flush(path: string): Promise<void> {
  const file = await open(path);
  try {
    await file.sync();
  } catch (error) {
    if (!['EINVAL', 'EPERM', 'ENOTSUP'].includes(systemCode(error))) throw error;
  } finally {
    await file.close();
  }
}
