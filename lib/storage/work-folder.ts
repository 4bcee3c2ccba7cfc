import { lstat, mkdir, mkdtemp, readdir, rm, rmdir } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { sha256 } from '../core/digest.js';
import { EtlError } from '../core/errors.js';
import { systemFault } from './errors.js';
import { LocalStore } from './local/local-store.js';
import type { StoreLocation } from './open-store.js';

/** A file's lock keeps other processes out, but not this one. */
const taken = new Set<string>();

/** The local folder in which a load gathers its rows. The same target gets the same one, so that it can resume. */
export class WorkFolder {
  readonly path: string;
  private readonly isInside: boolean;
  private isTaken = false;

  constructor(private readonly root: StoreLocation) {
    // DuckDB takes these characters in a path for a pattern, or for the start of options.
    this.isInside = root.store instanceof LocalStore && !/[?*[]/.test(root.path);
    this.path = this.isInside ? join(root.path, '_etl', 'work') : join(tmpdir(), nameFor(root));
  }

  async take(): Promise<void> {
    if (this.isTaken) return;
    if (taken.has(this.path)) {
      throw new EtlError('ETL_CONTENTION', `another load is writing to ${this.root.store.locate(this.root.path)}.`);
    }
    taken.add(this.path);
    this.isTaken = true;
    const stats = await mkdir(this.path, { recursive: true, mode: this.isInside ? undefined : 0o700 })
      .then(() => lstat(this.path))
      .catch((cause) => Promise.reject(systemFault(this.path, cause)));
    // Anyone can make a folder of that name in a shared /tmp, and what it holds would be published.
    if (this.isInside || (stats.isDirectory() && stats.uid === (process.getuid?.() ?? stats.uid))) return;
    throw new EtlError('ETL_ACCESS', `${this.path} belongs to another user.`, {
      hint: 'Set TMPDIR to a folder of yours.',
    });
  }

  async remove(): Promise<void> {
    await rm(this.path, { recursive: true, force: true });
    if (this.isInside) await rmdir(dirname(this.path)).catch(() => {});
  }

  release(): void {
    if (this.isTaken) taken.delete(this.path);
    this.isTaken = false;
  }
}

/** A new temporary folder for one writer of `place` at a time. Those that killed processes have left for it go. */
export async function freshFolder(place: StoreLocation): Promise<string> {
  const prefix = `${nameFor(place)}-`;
  const left = (await readdir(tmpdir()).catch(() => [])).filter((name) => name.startsWith(prefix));
  await Promise.allSettled(left.map((name) => rm(join(tmpdir(), name), { recursive: true })));
  return mkdtemp(join(tmpdir(), prefix)).catch((cause) => Promise.reject(systemFault(tmpdir(), cause)));
}

function nameFor({ store, path }: StoreLocation): string {
  const { AWS_ENDPOINT_URL_S3, AWS_ENDPOINT_URL } = process.env;
  const identity = [process.getuid?.(), AWS_ENDPOINT_URL_S3 ?? AWS_ENDPOINT_URL, store.locate(join(path, '.'))];
  return `etl-stream-${sha256(JSON.stringify(identity)).slice(0, 16)}`;
}
