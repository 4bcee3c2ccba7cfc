import { randomUUID } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { rm, rmdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import pLimit from 'p-limit';
import { EtlError } from '../core/errors.js';
import { type RetryPolicy, withRetry } from '../core/retry.js';
import { pathIn } from './address.js';
import { unlessMissing } from './errors.js';
import { LocalStore } from './local/local-store.js';
import type { StoreLocation } from './open-store.js';
import { listAll, readJson, writeJson } from './stored-json.js';

const FORMAT_VERSION = 1;
const MAX_CONCURRENT_REQUESTS = 8;

/** The stored list of a commit's steps. Paths are relative to the root. */
interface Journal {
  format_version: number;
  moves: [from: string, to: string][];
  removals: string[];
  note?: unknown;
}

export interface FileChanges<Note> {
  /** Files to remove once the new files are in place. */
  remove?: string[];
  /** Existing files to rename. */
  move?: [from: string, to: string][];
  /** JSON data that is stored in the journal and passed to `PublicationOptions.record`. */
  note?: Note;
}

export interface PublicationOptions<Note> {
  /** The folder, below the root, for uncommitted files and the journal. One process at a time may use it. */
  pendingFolder: string;
  retry: RetryPolicy;
  /** The last step of a commit, such as writing a checkpoint. After a crash it may get the same note again. */
  record?(note: Note): Promise<void>;
}

/**
 * Changes many files below a root folder, all or none. New files are first stored under temporary names that no
 * reader takes for data. Writing the journal is the commit: from then on, `recover` finishes what a crash has
 * interrupted.
 */
export class Publication<Note = never> {
  private moves: Journal['moves'] = [];
  private readonly journalPath: string;

  constructor(
    private readonly root: StoreLocation,
    private readonly options: PublicationOptions<Note>,
  ) {
    this.journalPath = this.resolve(`${options.pendingFolder}/journal`);
  }

  /** Finishes an interrupted commit, and removes uncommitted files. Call it first, and again after a failure. */
  async recover(): Promise<void> {
    const { store } = this.root;
    this.moves = [];
    const journal = await this.retry(() => readJson<Journal>(store, this.journalPath, FORMAT_VERSION));
    if (journal) await this.apply(journal);
    const leftovers = await this.retry(() => listAll(this.root, this.options.pendingFolder, 0));
    await this.each(leftovers, (path) => store.remove(this.resolve(path)));
    await this.removeEmptyFolders([`${this.options.pendingFolder}/journal`]);
  }

  /** Uploads local files, and then removes them from the disk. The commit gives each its `path` below the root. */
  async add(files: { file: string; path: string }[]): Promise<void> {
    await this.each(files, async ({ file, path }) => {
      const waiting = `${this.options.pendingFolder}/${randomUUID()}`;
      const { store } = this.root;
      await (store instanceof LocalStore
        ? store.copyIn(file, this.resolve(waiting))
        : store.write(this.resolve(waiting), createReadStream(file)));
      this.moves.push([waiting, path]);
    });
    await Promise.all(files.map(({ file }) => rm(file)));
  }

  /** Removes the files that were added but not committed. It ignores failures, since `recover` removes the rest. */
  async discard(): Promise<void> {
    const waiting = this.moves.splice(0).map(([path]) => path);
    await pLimit(MAX_CONCURRENT_REQUESTS).map(waiting, (path) =>
      this.root.store.remove(this.resolve(path)).catch(() => {}),
    );
    await this.removeEmptyFolders(waiting);
  }

  async commit({ remove = [], move = [], note }: FileChanges<Note> = {}): Promise<void> {
    const moves = [...this.moves.splice(0), ...move];
    const arriving = new Set(moves.map(([, to]) => to));
    const removals = remove.filter((path) => !arriving.has(path));
    const journal = { format_version: FORMAT_VERSION, moves, removals, note };
    await this.retry(() => writeJson(this.root.store, this.journalPath, journal));
    await this.apply(journal);
  }

  private async apply({ moves, removals, note }: Journal): Promise<void> {
    const { store } = this.root;
    await this.each(moves, async ([from, to]) => {
      const moved = await store.move(this.resolve(from), this.resolve(to)).then(() => true, unlessMissing);
      // A commit that was interrupted may have moved the file already.
      if (moved || (await store.stat(this.resolve(to)))) return;
      throw new EtlError('ETL_STORAGE', 'the file has gone before it could be published.', {
        position: { source: store.locate(this.resolve(from)) },
        hint: `Remove ${store.locate(this.journalPath)}, and write all the data again.`,
      });
    });
    await this.each(removals, (path) => store.remove(this.resolve(path)));
    if (note !== undefined) await this.retry(async () => this.options.record?.(note as Note));
    await this.retry(() => store.remove(this.journalPath));
    await this.removeEmptyFolders([
      ...removals,
      ...moves.map(([from]) => from),
      `${this.options.pendingFolder}/journal`,
    ]);
  }

  /** Removes the paths' empty folders, which readers would take for partitions. A bucket has no folders. */
  private async removeEmptyFolders(paths: string[]): Promise<void> {
    if (!(this.root.store instanceof LocalStore)) return;
    for (let folder of new Set(paths.map(dirname))) {
      while (folder !== '.' && (await removeIfEmpty(this.resolve(folder)))) folder = dirname(folder);
    }
  }

  /** Runs `work` concurrently. After a failure it waits for the running calls, so that none outlasts the clean-up. */
  private async each<T>(items: T[], work: (item: T) => Promise<void>): Promise<void> {
    const limit = pLimit(MAX_CONCURRENT_REQUESTS);
    const failures: unknown[] = [];
    await limit.map(items, async (item) => {
      if (failures.length === 0) await this.retry(() => work(item)).catch((error) => failures.push(error));
    });
    if (failures.length > 0) throw failures[0];
  }

  private retry<T>(work: () => Promise<T>): Promise<T> {
    return withRetry(this.options.retry, work);
  }

  private resolve(path: string): string {
    // A journal is read from the store, and must not reach outside the root.
    if (!path.split('/').includes('..')) return pathIn(this.root.path, path);
    throw new EtlError('ETL_STORAGE', `the path ${path} leads out of ${this.root.store.locate(this.root.path)}.`);
  }
}

function removeIfEmpty(folder: string): Promise<boolean> {
  return rmdir(folder).then(
    () => true,
    () => false,
  );
}
