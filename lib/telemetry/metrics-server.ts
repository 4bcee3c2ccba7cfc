import { once } from 'node:events';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { EtlError, messageOf } from '../core/errors.js';
import type { Exporter } from './exporter.js';

export interface WebPage {
  status?: number;
  headers?: Record<string, string>;
  body: string;
}

/** What a command adds to the server. */
export interface Site {
  /** Why the command cannot do its work just now, or undefined if it is ready. `/readyz` answers with this reason. */
  unready?(): string | undefined;
  /** Brings the gauges up to date, before they are read. */
  refresh?(): void;
  /** Further pages, by path. */
  pages?: Record<string, () => WebPage>;
}

export interface MetricsServer {
  url: string;
  close(): Promise<void>;
}

const HEADERS = {
  'content-type': 'text/plain; charset=utf-8',
  'cache-control': 'no-store',
  'x-content-type-options': 'nosniff',
};

/** Serves `/metrics`, `/healthz`, `/readyz` and the site's pages. Every page is read-only. */
export async function serveMetrics(exporter: Exporter, site: Site, port: number, host: string): Promise<MetricsServer> {
  const pages: Record<string, () => WebPage | Promise<WebPage>> = {
    '/': () => ({ body: 'etl-stream serves /metrics, /healthz and /readyz.\n' }),
    '/healthz': () => ({ body: 'ok\n' }),
    '/readyz': () => {
      const reason = site.unready?.();
      return { status: reason ? 503 : 200, body: `${reason ?? 'ok'}\n` };
    },
    '/metrics': async () => {
      site.refresh?.();
      return { headers: { 'content-type': exporter.contentType }, body: await exporter.text() };
    },
    ...site.pages,
  };
  const answer = async ({ method, url = '' }: IncomingMessage): Promise<WebPage> => {
    const [path] = url.split('?');
    if (method !== 'GET' && method !== 'HEAD') return { status: 405, headers: { allow: 'GET, HEAD' }, body: '' };
    return Object.hasOwn(pages, path) ? pages[path]() : { status: 404, body: 'There is no such page.\n' };
  };
  const server = createServer((request, response) => {
    void answer(request)
      .catch((error: unknown): WebPage => ({ status: 500, body: `${messageOf(error)}\n` }))
      .then(({ status = 200, headers, body }) => response.writeHead(status, { ...HEADERS, ...headers }).end(body));
  });
  await once(server.listen(port, host), 'listening').catch((cause: unknown) => {
    throw new EtlError('ETL_USAGE', `the metrics cannot be served: ${messageOf(cause)}.`, {
      hint: 'Check --metrics-port and --metrics-host.',
      cause,
    });
  });
  return {
    url: `http://${host.includes(':') ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`,
    async close() {
      server.close().closeAllConnections();
      await once(server, 'close');
    },
  };
}
