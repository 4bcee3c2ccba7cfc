import { lstat, readdir, readFile, readlink, rm, utimes, writeFile } from 'node:fs/promises';
import { hostname, tmpdir } from 'node:os';
import { join } from 'node:path';
import type { S3Client } from '@aws-sdk/client-s3';
import { sha256 } from '../../core/digest.js';
import { systemCode } from '../../core/errors.js';

/** An upload that has sent no part for this long is stale, even if some process has its writer's pid. */
const STALE_MS = 24 * 60 * 60_000;

export interface OpenUpload {
  Key: string;
  UploadId: string;
}

interface UploadRecord extends OpenUpload {
  pid: number;
  /** The host or container in which `pid` is valid. */
  host: string;
}

/**
 * Keeps a file in the temporary folder for each of this user's unfinished multipart uploads to one bucket, so that a
 * later run can abort those of a killed process. ListMultipartUploads would not do: it does not tell whether the writer
 * is alive, it needs a permission of its own, and MinIO does not list by prefix. No method fails: uploads must work
 * without a temporary folder.
 */
export class OpenUploads {
  private readonly prefix: string;

  constructor(endpoint: string | undefined, bucket: string) {
    this.prefix = `etl-stream-upload-${sha256(JSON.stringify([process.getuid?.(), endpoint, bucket])).slice(0, 16)}-`;
  }

  /** Records each multipart upload of `client`, from before its first part until it is complete. */
  track(client: S3Client): void {
    client.middlewareStack.add(
      (next, { commandName }) =>
        async (request) => {
          const result = await next(request);
          const { Key, UploadId } = request.input as OpenUpload;
          if (commandName === 'CreateMultipartUploadCommand') {
            await this.add({ Key, UploadId: (result.output as Partial<OpenUpload>).UploadId! });
          } else if (commandName === 'UploadPartCommand') await this.touch(UploadId);
          else if (commandName === 'CompleteMultipartUploadCommand') await this.forget(UploadId);
          return result;
        },
      { step: 'initialize' },
    );
  }

  async forget(uploadId: string): Promise<void> {
    await rm(this.fileOf(uploadId)).catch(() => {});
  }

  /** `abort` must call `forget` when it succeeds. Otherwise later runs try again, until the record is a day old. */
  async abortStale(abort: (upload: OpenUpload) => Promise<void>): Promise<void> {
    const names = (await readdir(tmpdir()).catch(() => [])).filter((name) => name.startsWith(this.prefix));
    await Promise.allSettled(
      names.map(async (name) => {
        const file = join(tmpdir(), name);
        const stats = await lstat(file);
        // Anyone can make a file of that name in a shared /tmp.
        if (!stats.isFile() || stats.uid !== (process.getuid?.() ?? stats.uid)) return;
        const isExpired = Date.now() - stats.mtimeMs > STALE_MS;
        try {
          const { Key, UploadId, pid, host } = JSON.parse(await readFile(file, 'utf8')) as UploadRecord;
          if (isExpired || (host === (await thisHost()) && hasExited(pid))) await abort({ Key, UploadId });
        } finally {
          if (isExpired) await rm(file, { force: true });
        }
      }),
    );
  }

  private async add(upload: OpenUpload): Promise<void> {
    const record: UploadRecord = { ...upload, pid: process.pid, host: await thisHost() };
    await writeFile(this.fileOf(upload.UploadId), JSON.stringify(record), { flag: 'wx', mode: 0o600 }).catch(() => {});
  }

  private async touch(uploadId: string): Promise<void> {
    const now = new Date();
    await utimes(this.fileOf(uploadId), now, now).catch(() => {});
  }

  private fileOf(uploadId: string): string {
    return join(tmpdir(), this.prefix + sha256(uploadId).slice(0, 16));
  }
}

/** Containers can share a host name and a temporary folder, and still not see each other's processes. */
async function thisHost(): Promise<string> {
  return `${hostname()} ${await readlink('/proc/self/ns/pid').catch(() => '')}`;
}

function hasExited(pid: number): boolean {
  try {
    process.kill(pid, 0);
    return false;
  } catch (error) {
    return systemCode(error) === 'ESRCH';
  }
}
