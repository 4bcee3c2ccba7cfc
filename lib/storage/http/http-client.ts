import { once } from 'node:events';
import http, { type ClientRequest, type IncomingMessage, type OutgoingHttpHeaders } from 'node:http';
import https from 'node:https';
import { type Address, type Environment, isOn } from '../address.js';
import { networkError, storageError } from '../errors.js';
import { timeoutMs, withTimeout } from '../transfer.js';

const MAX_REDIRECTS = 10;
const REDIRECTS = [301, 302, 303, 307, 308];

/**
 * Sends requests and follows redirects.
 * `fetch` is not used: it decodes a Content-Encoding, which breaks byte offsets.
 */
export class HttpClient {
  readonly timeoutMs: number;
  private readonly authorization: string | undefined;
  private readonly rejectUnauthorized: boolean;
  private readonly activeRequests = new Set<ClientRequest>();

  constructor(address: Address, env: Environment) {
    this.timeoutMs = timeoutMs(env);
    this.rejectUnauthorized = !isOn(env.HTTP_INSECURE);
    const user = address.user ?? env.HTTP_USER;
    const login = Buffer.from(`${user ?? ''}:${address.password ?? env.HTTP_PASSWORD ?? ''}`).toString('base64');
    if (user || address.password) this.authorization = `Basic ${login}`;
    else if (env.HTTP_TOKEN) this.authorization = `Bearer ${env.HTTP_TOKEN.trim()}`;
  }

  /** `source` names the URL in errors. The caller must read or destroy the response. */
  async request(
    method: 'HEAD' | 'GET',
    first: URL,
    source: string,
    range?: string,
    ifRange?: string,
  ): Promise<IncomingMessage> {
    let url = first;
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const headers: OutgoingHttpHeaders = { 'user-agent': 'etl-stream', accept: '*/*', 'accept-encoding': 'identity' };
      if (range) headers.range = `bytes=${range}`;
      if (range && ifRange) headers['if-range'] = ifRange;
      if (this.authorization && isSameSite(first, url)) headers.authorization = this.authorization;
      const response = await this.send(method, url, headers, source);
      const { location } = response.headers;
      if (!REDIRECTS.includes(response.statusCode!) || location === undefined) return response;
      response.destroy();
      // Node reads headers as Latin-1, and servers send names in UTF-8.
      const target = Buffer.from(location, 'latin1').toString();
      const next = URL.canParse(target, url.href) ? new URL(target, url) : undefined;
      if (next?.protocol !== 'https:' && next?.protocol !== url.protocol) {
        throw storageError('ETL_ACCESS', source, 'the server redirects to an address that is not safe to follow');
      }
      url = next;
    }
    throw storageError('ETL_STORAGE', source, `the server redirects more than ${MAX_REDIRECTS} times`);
  }

  close(): void {
    for (const request of this.activeRequests) request.destroy();
  }

  private async send(method: string, url: URL, headers: OutgoingHttpHeaders, source: string): Promise<IncomingMessage> {
    const { rejectUnauthorized } = this;
    const request = (url.protocol === 'https:' ? https : http).request(url, { method, headers, rejectUnauthorized });
    this.activeRequests.add(request);
    request.on('close', () => this.activeRequests.delete(request));
    request.on('error', () => {});
    try {
      const [response] = await withTimeout(once(request.end(), 'response'), this.timeoutMs, source);
      return response as IncomingMessage;
    } catch (error) {
      request.destroy();
      throw networkError(source, error, 'HTTP_INSECURE');
    }
  }
}

/** The same origin, or the same host moving from the usual port of HTTP to that of HTTPS. */
function isSameSite(first: URL, url: URL): boolean {
  return url.origin === first.origin || (!first.port && url.origin === `https://${first.host}`);
}
