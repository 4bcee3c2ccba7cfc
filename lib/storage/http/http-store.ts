import type { IncomingMessage } from 'node:http';
import { pipeline, Readable, type Transform } from 'node:stream';
import { createBrotliDecompress, createInflate } from 'node:zlib';
import { sha256 } from '../../core/digest.js';
import type { EtlError } from '../../core/errors.js';
import { type Address, type Environment, percentDecode } from '../address.js';
import { codeOfStatus, fileChanged, networkError, ServerReplyError, storageError } from '../errors.js';
import { datedEntry, waitForStableMtime } from '../folders.js';
import type { Entry, Store } from '../store.js';
import { checkedDownload } from '../transfer.js';
import { HttpClient } from './http-client.js';
import { disagree, type Validators, validatorsOf } from './validators.js';

/**
 * Brotli and deflate have no magic bytes, so they are decoded here.
 * gzip and zstd are detected later, as in any input.
 */
const DECODERS = new Map<string | undefined, () => Transform>([
  ['br', createBrotliDecompress],
  ['deflate', createInflate],
]);
/** `locate` hides the value of a query parameter that has such a name, or that is long enough to be a token. */
const SECRET_NAME = /sig|token|key|secret|pass|pwd|cred|auth|session|jwt|code|hmac|ticket/i;
const MAX_PLAIN_VALUE_LENGTH = 24;
const LOGIN_HINT = 'Give the login in the URL, in HTTP_USER and HTTP_PASSWORD, or as HTTP_TOKEN.';

/** A read-only store on a web server. The query of the original URL is sent only with that URL's path. */
export class HttpStore implements Store {
  readonly path: string;
  private readonly url: URL;
  private readonly client: HttpClient;
  /** Those of the response that an entry or a stream came from. */
  private readonly validators = new WeakMap<Entry | Readable, Validators>();

  constructor(
    private readonly address: Address,
    env: Environment,
  ) {
    if (!URL.canParse(address.origin)) throw storageError('ETL_USAGE', address.origin, 'this is no valid host');
    this.url = new URL(new URL(address.origin).origin + address.rest.replace(/%(?![\da-f]{2})/gi, '%25'));
    this.path = percentDecode(this.url.pathname);
    this.client = new HttpClient(address, env);
  }

  /** Leaves out the user name as well as the password, since many services take a token as the user name. */
  locate(path: string): string {
    const { origin, pathname, search } = this.urlOf(path);
    const query = search.replace(/(?<=[?&])(?:([^&=]*)=)?([^&]*)/g, (pair, name: string | undefined, value: string) =>
      SECRET_NAME.test(name ?? '') || value.length > MAX_PLAIN_VALUE_LENGTH ? `${name ? `${name}=` : ''}***` : pair,
    );
    return origin + pathname + query;
  }

  async stat(path: string): Promise<Entry | undefined> {
    const first = await this.fetchEntry(path);
    if (!first || !(await waitForStableMtime(first))) return first;
    // A page that is generated for each request has a new date each time, so its date is useless as a version.
    const second = await this.fetchEntry(path);
    return second && second.version !== first.version ? datedEntry(path, undefined, undefined) : second;
  }

  /**
   * A whole response is one version, whichever that is. If it is not the version that `stat` saw, the entry loses its
   * version, so that no target remembers this content under that version. A part must fit the other parts of its file.
   */
  async read(file: Entry, offset: number): Promise<Readable> {
    const { path, size, version } = file;
    if (size !== undefined && version !== undefined && offset >= size) return Readable.from([]);
    const response = await this.get(file, offset);
    const listed = this.validators.get(file);
    if (listed && disagree(listed, validatorsOf(response))) {
      if (offset > 0) throw abandon(response, fileChanged(this.locate(path)));
      file.version = undefined;
    }
    return this.bodyOf(file, offset, response);
  }

  async resume(file: Entry, offset: number, broken: Readable): Promise<Readable | undefined> {
    const { strong } = this.validators.get(broken)!;
    // No range can start at the end.
    if (strong === undefined || offset === file.size) return undefined;
    const response = await this.get(file, offset, strong);
    // A server may ignore If-Range.
    if (validatorsOf(response).strong === strong) return this.bodyOf(file, offset, response);
    response.destroy();
    return undefined;
  }

  async seeks({ path }: Entry): Promise<boolean> {
    return (await this.client.request('GET', this.urlOf(path), this.locate(path), '1-1')).destroy().statusCode === 206;
  }

  async list(folder: string): Promise<never> {
    throw this.unsupported('list', folder);
  }

  async write(path: string): Promise<never> {
    throw this.unsupported('write', path);
  }

  async move(from: string): Promise<never> {
    throw this.unsupported('move', from);
  }

  async remove(path: string): Promise<never> {
    throw this.unsupported('remove', path);
  }

  async close(): Promise<void> {
    this.client.close();
  }

  private urlOf(path: string): URL {
    return path === this.path ? this.url : new URL(this.url.origin + path.split('/').map(encodeURIComponent).join('/'));
  }

  private async get(file: Entry, offset: number, ifRange?: string): Promise<IncomingMessage> {
    const { path, size, version } = file;
    const source = this.locate(path);
    const range = offset > 0 && size !== undefined ? `${offset}-` : undefined;
    const response = await this.client.request('GET', this.urlOf(path), source, range, ifRange);
    if (response.statusCode === 416) throw abandon(response, fileChanged(source));
    if (!isSuccess(response)) throw abandon(response, statusError(source, response));
    const isResized = size !== undefined && (sizeOf(response) ?? size) !== size;
    if (version !== undefined && isResized) throw abandon(response, fileChanged(source));
    return response;
  }

  private bodyOf({ path, size, version }: Entry, offset: number, response: IncomingMessage): Readable {
    const source = this.locate(path);
    const start = response.statusCode === 206 ? rangeOf(response)?.start : 0;
    if (start === undefined || start > offset) {
      throw abandon(response, storageError('ETL_STORAGE', source, 'the server sent a wrong range'));
    }
    const decoder = DECODERS.get(response.headers['content-encoding']);
    const isListedSizeValid = version !== undefined && !response.headers['content-encoding'];
    const length = sizeOf(response) ?? (isListedSizeValid ? size : undefined);
    const body = checkedDownload(decoder ? pipeline(response, decoder(), () => {}) : response, {
      source,
      timeoutMs: this.client.timeoutMs,
      length: length === undefined ? undefined : length - start,
      skip: offset - start,
      classify: (error) => networkError(source, error),
    });
    this.validators.set(body, validatorsOf(response));
    return body;
  }

  private async fetchEntry(path: string): Promise<Entry | undefined> {
    const url = this.urlOf(path);
    const source = this.locate(path);
    let response = (await this.client.request('HEAD', url, source)).resume();
    // A signed URL is valid only for GET, and many programs answer HEAD badly or not at all.
    if (!isSuccess(response) || response.headers['content-length'] === '0') {
      response = (await this.client.request('GET', url, source, '0-0')).destroy();
    }
    if (response.statusCode === 416) return datedEntry(path, 0, undefined);
    if (isSuccess(response)) return this.entryOf(path, response);
    if (codeOfStatus(response.statusCode!) === 'ETL_NO_INPUT') return undefined;
    throw statusError(source, response);
  }

  private entryOf(path: string, response: IncomingMessage): Entry {
    const validators = validatorsOf(response);
    const { etag, modified } = validators;
    // The size is not part of the version, since a server may send it for only one of HEAD and GET.
    const validator = etag ?? modified;
    // The query is part of the version, since the values that `locate` hides may be all that tells two files apart.
    const version = validator === undefined ? undefined : sha256(`${validator} ${this.urlOf(path).search}`);
    const entry = { path, size: sizeOf(response), modified, version };
    this.validators.set(entry, validators);
    return entry;
  }

  private unsupported(verb: string, path: string): EtlError {
    const hint = 'Give the URL of each file, or reach the folder through ftp, sftp or s3.';
    return storageError('ETL_USAGE', this.locate(path), `${this.address.scheme} cannot ${verb} files`, hint);
  }
}

function isSuccess({ statusCode = 0 }: IncomingMessage): boolean {
  return statusCode >= 200 && statusCode < 300;
}

function abandon(response: IncomingMessage, error: EtlError): EtlError {
  response.destroy();
  return error;
}

/** The size of the whole file, if the response states it. */
function sizeOf(response: IncomingMessage): number | undefined {
  const { 'content-length': length, 'content-encoding': encoding } = response.headers;
  if (DECODERS.has(encoding)) return undefined;
  if (response.statusCode === 206) return rangeOf(response)?.size;
  return length ? Number(length) : undefined;
}

function rangeOf({ headers }: IncomingMessage): { start: number; size: number | undefined } | undefined {
  const [, start, size] = /^bytes (\d+)-\d+\/(\d+)?/.exec(headers['content-range'] ?? '') ?? [];
  return start ? { start: Number(start), size: size ? Number(size) : undefined } : undefined;
}

function statusError(source: string, { statusCode = 0, statusMessage }: IncomingMessage): EtlError {
  const code = codeOfStatus(statusCode);
  const hint = code === 'ETL_ACCESS' ? LOGIN_HINT : undefined;
  return new ServerReplyError(code, source, `${statusCode} ${statusMessage}`, hint);
}
