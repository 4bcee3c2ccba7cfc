import { Readable } from 'node:stream';
import {
  CopyObjectCommand,
  DeleteObjectCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ListObjectsV2Command,
  S3Client,
  type S3ClientConfig,
  S3ServiceException,
} from '@aws-sdk/client-s3';
import { Upload } from '@aws-sdk/lib-storage';
import { type EtlError, messageOf } from '../core/errors.js';
import { MEGABYTE } from '../core/limits.js';
import { type Address, type Environment, isOn, pathIn } from './address.js';
import { changed, codeOfStatus, fault, missing, networkFault, unlessMissing } from './faults.js';
import type { Entry, Store } from './store.js';
import { guarded, inTime, sending, timeoutMs } from './transfer.js';

const DEFAULT_REGION = 'us-east-1';
/** An upload has at most 10,000 parts. */
const PART_BYTES = 16 * MEGABYTE;
const LARGEST_COPY = 5 * 1024 * MEGABYTE;
const CREDENTIALS_HINT =
  'Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE. For a public bucket, set AWS_NO_SIGN_REQUEST=true.';

/** One bucket. A path is a slash and then the key. */
export class S3Store implements Store {
  private constructor(
    private readonly client: S3Client,
    private readonly bucket: string,
    private readonly timeoutMs: number,
  ) {}

  static async open(address: Address, env: Environment): Promise<S3Store> {
    // The notice is about releases of the SDK that are yet to come, which the user can do nothing about.
    process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
    const config = clientConfig(address, env);
    let client = new S3Client(config);
    if (!(await client.config.region().catch(() => ''))) client = new S3Client({ ...config, region: DEFAULT_REGION });
    return new S3Store(client, address.host, timeoutMs(env));
  }

  locate(path: string): string {
    return `s3://${this.bucket}${path.replace(/^\/\//, '/%2F')}`;
  }

  async stat(path: string): Promise<Entry | undefined> {
    if (path.endsWith('/')) return undefined;
    const command = new HeadObjectCommand(this.objectAt(path));
    const head = await this.ask(path, (options) => this.client.send(command, options)).catch(unlessMissing);
    return head && { path, size: head.ContentLength, modified: head.LastModified?.getTime(), version: head.ETag };
  }

  async list(folder: string, depth: number, wanted?: (path: string) => boolean): Promise<Entry[]> {
    const { Bucket, Key: Prefix } = this.objectAt(pathIn(folder, ''));
    const Delimiter = depth === 0 ? '/' : undefined;
    const files: Entry[] = [];
    let ContinuationToken: string | undefined;
    do {
      const command = new ListObjectsV2Command({ Bucket, Prefix, Delimiter, ContinuationToken });
      const page = await this.ask(folder, (options) => this.client.send(command, options));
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
    const object = await this.ask(path, (options) => this.client.send(command, options));
    const explain = (error: unknown): EtlError => this.explain(path, error);
    const length = object.ContentLength;
    const body = guarded(object.Body as Readable, { source, timeoutMs: this.timeoutMs, length, explain });
    // Some servers quote an ETag in one answer and not in another.
    const isSame = version === undefined || object.ETag?.replaceAll('"', '') === version.replaceAll('"', '');
    if (isSame && (offset === 0 || object.ContentRange)) return body;
    body.destroy();
    throw isSame ? fault('ETL_STORAGE', source, 'the server does not send parts of an object') : changed(source);
  }

  async write(path: string, content: Readable | Buffer): Promise<void> {
    await sending(content, this.locate(path), async (Body) => {
      const params = { ...this.objectAt(path), Body };
      const upload = new Upload({ client: this.client, params, partSize: PART_BYTES, queueSize: 2 });
      await upload.done().catch((error: unknown) => Promise.reject(this.explain(path, error)));
    });
  }

  async move(from: string, to: string): Promise<void> {
    const file = await this.stat(from);
    if (!file) throw missing(this.locate(from));
    if (from === to) return;
    if (file.size! > LARGEST_COPY) await this.write(to, await this.read(file, 0));
    else {
      const CopySource = (this.bucket + from).split('/').map(encodeURIComponent).join('/');
      await this.client
        .send(new CopyObjectCommand({ ...this.objectAt(to), CopySource }))
        .catch((error: unknown) => Promise.reject(this.explain(from, error)));
    }
    await this.remove(from);
  }

  async remove(path: string): Promise<void> {
    const command = new DeleteObjectCommand(this.objectAt(path));
    await this.ask(path, (options) => this.client.send(command, options));
  }

  async close(): Promise<void> {
    this.client.destroy();
  }

  private objectAt(path: string): { Bucket: string; Key: string } {
    return { Bucket: this.bucket, Key: path.slice(1) };
  }

  /** Sends a request whose answer should come at once. */
  private async ask<T>(path: string, send: (options: { abortSignal: AbortSignal }) => Promise<T>): Promise<T> {
    const request = new AbortController();
    try {
      return await inTime(send({ abortSignal: request.signal }), this.timeoutMs, this.locate(path));
    } catch (error) {
      request.abort();
      throw this.explain(path, error);
    }
  }

  private explain(path: string, error: unknown): EtlError {
    const source = this.locate(path);
    const name = error instanceof Error ? error.name : '';
    if (name === 'CredentialsProviderError') return fault('ETL_ACCESS', source, error, CREDENTIALS_HINT);
    if (name === 'RequestTimeout') return fault('ETL_CONNECTION', source, error);
    if (name === 'NoSuchBucket') return fault('ETL_NO_INPUT', source, 'there is no such bucket', 'Check its name.');
    // The error page of a proxy is no S3ServiceException, but has a status too.
    const status = (error as Partial<S3ServiceException>).$metadata?.httpStatusCode;
    if (status === undefined || status < 300) return networkFault(source, error);
    if (status === 404) return missing(source);
    if (status === 416) return changed(source);
    const code = /Token|AccessKey/.test(name) ? 'ETL_ACCESS' : codeOfStatus(status);
    // The answer to a HEAD request has no text.
    const detail =
      error instanceof S3ServiceException && !/^Unknown/.test(error.message) ? `: ${messageOf(error)}` : '';
    const hint = code === 'ETL_ACCESS' ? CREDENTIALS_HINT : undefined;
    return fault(code, source, `the server answered ${status}${detail}`, hint);
  }
}

/** What is left undefined, the SDK looks up in its own way: profiles, roles, single sign-on. */
function clientConfig({ user, password }: Address, env: Environment): S3ClientConfig {
  const endpoint = env.AWS_ENDPOINT_URL_S3 || env.AWS_ENDPOINT_URL || undefined;
  const [accessKeyId, secretAccessKey, sessionToken] = user
    ? [user, password ?? env.AWS_SECRET_ACCESS_KEY]
    : [env.AWS_ACCESS_KEY_ID, env.AWS_SECRET_ACCESS_KEY, env.AWS_SESSION_TOKEN];
  const hasKeys = accessKeyId && secretAccessKey && (user || !env.AWS_PROFILE);
  const unsigned: S3ClientConfig = {
    credentials: { accessKeyId: '', secretAccessKey: '' },
    signer: { sign: async (request) => request },
  };
  return {
    endpoint,
    region: env.AWS_REGION || env.AWS_DEFAULT_REGION || undefined,
    forcePathStyle: env.AWS_S3_FORCE_PATH_STYLE ? isOn(env.AWS_S3_FORCE_PATH_STYLE) : endpoint !== undefined,
    followRegionRedirects: true,
    credentials: hasKeys ? { accessKeyId, secretAccessKey, sessionToken } : undefined,
    ...(isOn(env.AWS_NO_SIGN_REQUEST) && unsigned),
    maxAttempts: 1,
    // Many servers other than Amazon's would store the framing of a checksummed upload as content.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    // For uploads and copies, which may rightly take long as a whole.
    requestHandler: { connectionTimeout: timeoutMs(env), socketTimeout: 4 * timeoutMs(env) },
  };
}
