import { lstat, mkdir, mkdtemp, readdir, rm, rmdir } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { sha256 } from '../core/digest.js';
import { EtlError } from '../core/errors.js';
import { fileSystemError } from './errors.js';
import { LocalStore } from './local/local-store.js';
import type { StoreLocation } from './open-store.js';

/** The work folders in use in this process. DuckDB's file lock keeps out only other processes. */
const taken = new Set<string>();

/** The local folder in which a load stages its rows. A target always gets the same folder, so a load can resume. */
export class WorkFolder {
  readonly path: string;
  private readonly isInsideTarget: boolean;
  private isTaken = false;

  constructor(private readonly root: StoreLocation) {
    // DuckDB takes these characters in a path for a pattern, or for the start of options.
    this.isInsideTarget = root.store instanceof LocalStore && !/[?*[]/.test(root.path);
    this.path = this.isInsideTarget ? join(root.path, '_etl', 'work') : join(tmpdir(), nameFor(root));
  }

  async take(): Promise<void> {
    if (this.isTaken) return;
    if (taken.has(this.path)) {
      throw new EtlError('ETL_CONTENTION', `another load is writing to ${this.root.store.locate(this.root.path)}.`);
    }
    taken.add(this.path);
    this.isTaken = true;
    const stats = await mkdir(this.path, { recursive: true, mode: this.isInsideTarget ? undefined : 0o700 })
      .then(() => lstat(this.path))
      .catch((cause) => Promise.reject(fileSystemError(this.path, cause)));
    // In a shared /tmp, another user could create this folder first, and its contents would then be published.
    if (this.isInsideTarget || (stats.isDirectory() && stats.uid === (process.getuid?.() ?? stats.uid))) return;
    throw new EtlError('ETL_ACCESS', `${this.path} belongs to another user.`, {
      hint: 'Set TMPDIR to a folder of yours.',
    });
  }

  async remove(): Promise<void> {
    await rm(this.path, { recursive: true, force: true });
    if (this.isInsideTarget) await rmdir(dirname(this.path)).catch(() => {});
  }

  release(): void {
    if (this.isTaken) taken.delete(this.path);
    this.isTaken = false;
  }
}

/** Makes a temporary folder for the only writer of `place`, and removes the folders that killed writers have left. */
export async function freshFolder(place: StoreLocation): Promise<string> {
  const prefix = `${nameFor(place)}-`;
  const leftovers = (await readdir(tmpdir()).catch(() => [])).filter((name) => name.startsWith(prefix));
  await Promise.allSettled(leftovers.map((name) => rm(join(tmpdir(), name), { recursive: true })));
  return mkdtemp(join(tmpdir(), prefix)).catch((cause) => Promise.reject(fileSystemError(tmpdir(), cause)));
}

function nameFor({ store, path }: StoreLocation): string {
  const { AWS_ENDPOINT_URL_S3, AWS_ENDPOINT_URL } = process.env;
  const identity = [process.getuid?.(), AWS_ENDPOINT_URL_S3 ?? AWS_ENDPOINT_URL, store.locate(join(path, '.'))];
  return `etl-stream-${sha256(JSON.stringify(identity)).slice(0, 16)}`;
}
