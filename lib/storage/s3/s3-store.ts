import { Readable } from 'node:stream';
import {
  AbortMultipartUploadCommand,
  CopyObjectCommand,
  DeleteObjectCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ListObjectsV2Command,
  type S3Client,
  S3ServiceException,
} from '@aws-sdk/client-s3';
import { Upload } from '@aws-sdk/lib-storage';
import { type EtlError, messageOf } from '../../core/errors.js';
import { MEGABYTE } from '../../core/limits.js';
import { type Address, type Environment, pathIn } from '../address.js';
import {
  codeOfStatus,
  fileChanged,
  fileNotFound,
  networkError,
  ServerReplyError,
  storageError,
  unlessMissing,
} from '../errors.js';
import type { Entry, Store } from '../store.js';
import { checkedDownload, runUpload, timeoutMs, withTimeout } from '../transfer.js';
import { type OpenUpload, OpenUploads } from './open-uploads.js';
import { createClient, endpointOf } from './s3-client.js';

/** An upload has at most 10,000 parts. */
const PART_BYTES = 16 * MEGABYTE;
const MAX_COPY_BYTES = 5 * 1024 * MEGABYTE;
const CREDENTIALS_HINT =
  'Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE. For a public bucket, set AWS_NO_SIGN_REQUEST=true.';

/** One bucket. A path is a slash and then the key. */
export class S3Store implements Store {
  private cleanup: Promise<void> | undefined;

  private constructor(
    private readonly client: S3Client,
    private readonly bucket: string,
    private readonly timeoutMs: number,
    private readonly openUploads: OpenUploads,
  ) {}

  static async open(address: Address, env: Environment): Promise<S3Store> {
    const client = await createClient(address, env);
    const openUploads = new OpenUploads(endpointOf(env), address.host);
    openUploads.track(client);
    return new S3Store(client, address.host, timeoutMs(env), openUploads);
  }

  locate(path: string): string {
    return `s3://${this.bucket}${path.replace(/^\/\//, '/%2F')}`;
  }

  async stat(path: string): Promise<Entry | undefined> {
    if (path.endsWith('/')) return undefined;
    const command = new HeadObjectCommand(this.objectAt(path));
    const head = await this.sendWithTimeout(path, (options) => this.client.send(command, options)).catch(unlessMissing);
    return head && { path, size: head.ContentLength, modified: head.LastModified?.getTime(), version: head.ETag };
  }

  async list(folder: string, depth: number, wanted?: (path: string) => boolean): Promise<Entry[]> {
    const { Bucket, Key: Prefix } = this.objectAt(pathIn(folder, ''));
    const Delimiter = depth === 0 ? '/' : undefined;
    const files: Entry[] = [];
    let ContinuationToken: string | undefined;
    do {
      const command = new ListObjectsV2Command({ Bucket, Prefix, Delimiter, ContinuationToken });
      const page = await this.sendWithTimeout(folder, (options) => this.client.send(command, options));
      for (const { Key = '', Size, LastModified, ETag } of page.Contents ?? []) {
        const path = `/${Key}`;
        // A key that ends in a slash only marks a folder.
        if (path.endsWith('/') || Key.slice(Prefix.length).split('/').length > depth + 1) continue;
        if (!wanted || wanted(path)) files.push({ path, size: Size, modified: LastModified?.getTime(), version: ETag });
      }
      ContinuationToken = page.NextContinuationToken;
    } while (ContinuationToken);
    return files;
  }

  async read({ path, size, version }: Entry, offset: number): Promise<Readable> {
    if (size !== undefined && offset >= size) return Readable.from([]);
    const source = this.locate(path);
    const command = new GetObjectCommand({ ...this.objectAt(path), Range: offset ? `bytes=${offset}-` : undefined });
    const object = await this.sendWithTimeout(path, (options) => this.client.send(command, options));
    const classify = (error: unknown): EtlError => this.classify(path, error);
    const length = object.ContentLength;
    const body = checkedDownload(object.Body as Readable, { source, timeoutMs: this.timeoutMs, length, classify });
    // Some servers quote an ETag in one answer and not in another.
    const isSame = version === undefined || object.ETag?.replaceAll('"', '') === version.replaceAll('"', '');
    if (isSame && (offset === 0 || object.ContentRange)) return body;
    body.destroy();
    throw isSame
      ? storageError('ETL_STORAGE', source, 'the server does not send parts of an object')
      : fileChanged(source);
  }

  async write(path: string, content: Readable | Buffer): Promise<void> {
    await runUpload(content, this.locate(path), async (Body) => {
      this.cleanup ??= this.openUploads.abortStale((upload) => this.abort(upload));
      await this.cleanup;
      const params = { ...this.objectAt(path), Body };
      // If the SDK did the abort and that failed too, its error would hide the upload's.
      const options = { partSize: PART_BYTES, queueSize: 2, leavePartsOnError: true };
      const upload = new Upload({ client: this.client, params, ...options });
      try {
        await upload.done();
      } catch (error) {
        if (upload.uploadId) await this.abort({ Key: params.Key, UploadId: upload.uploadId });
        throw this.classify(path, error);
      }
    });
  }

  async move(from: string, to: string): Promise<void> {
    const file = await this.stat(from);
    if (!file) throw fileNotFound(this.locate(from));
    if (from === to) return;
    if (file.size! > MAX_COPY_BYTES) await this.write(to, await this.read(file, 0));
    else {
      const CopySource = (this.bucket + from).split('/').map(encodeURIComponent).join('/');
      await this.client
        .send(new CopyObjectCommand({ ...this.objectAt(to), CopySource }))
        .catch((error: unknown) => Promise.reject(this.classify(from, error)));
    }
    await this.remove(from);
  }

  async remove(path: string): Promise<void> {
    const command = new DeleteObjectCommand(this.objectAt(path));
    await this.sendWithTimeout(path, (options) => this.client.send(command, options));
  }

  async close(): Promise<void> {
    this.client.destroy();
  }

  /** A failure, such as a missing permission, is ignored: it leaves only parts that no reader sees. */
  private async abort(upload: OpenUpload): Promise<void> {
    const command = new AbortMultipartUploadCommand({ Bucket: this.bucket, ...upload });
    try {
      await this.sendWithTimeout(`/${upload.Key}`, (options) => this.client.send(command, options)).catch(
        unlessMissing,
      );
    } catch {
      return;
    }
    await this.openUploads.forget(upload.UploadId);
  }

  private objectAt(path: string): { Bucket: string; Key: string } {
    return { Bucket: this.bucket, Key: path.slice(1) };
  }

  /** Sends a request whose answer should come at once. */
  private async sendWithTimeout<T>(
    path: string,
    send: (options: { abortSignal: AbortSignal }) => Promise<T>,
  ): Promise<T> {
    const request = new AbortController();
    try {
      return await withTimeout(send({ abortSignal: request.signal }), this.timeoutMs, this.locate(path));
    } catch (error) {
      request.abort();
      throw this.classify(path, error);
    }
  }

  private classify(path: string, error: unknown): EtlError {
    const source = this.locate(path);
    const name = error instanceof Error ? error.name : '';
    if (name === 'CredentialsProviderError') return storageError('ETL_ACCESS', source, error, CREDENTIALS_HINT);
    if (name === 'RequestTimeTooSkewed') return storageError('ETL_ACCESS', source, error, "Set this machine's clock.");
    if (name === 'RequestTimeout') return storageError('ETL_CONNECTION', source, error);
    if (name === 'NoSuchBucket')
      return storageError('ETL_NO_INPUT', source, 'there is no such bucket', 'Check its name.');
    // The error page of a proxy is not an S3ServiceException, but has a status too.
    const status = (error as Partial<S3ServiceException>).$metadata?.httpStatusCode;
    if (status === undefined || status < 300) return networkError(source, error);
    if (status === 404) return fileNotFound(source);
    if (status === 416) return fileChanged(source);
    const code = /Token|AccessKey/.test(name) ? 'ETL_ACCESS' : codeOfStatus(status);
    // The answer to a HEAD request has no body, and the SDK then makes up a message that starts with "Unknown".
    const detail =
      error instanceof S3ServiceException && !/^Unknown/.test(error.message) ? `: ${messageOf(error)}` : '';
    const hint = code === 'ETL_ACCESS' ? CREDENTIALS_HINT : undefined;
    return new ServerReplyError(code, source, `${status}${detail}`, hint);
  }
}
