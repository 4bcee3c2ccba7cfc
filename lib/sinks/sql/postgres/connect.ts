import type { Client, CustomTypesConfig } from 'pg';
import { EtlError, messageOf } from '../../../core/errors.js';
import type { PostgresConfig } from './config.js';
import { pg } from './driver.js';
import { classify } from './errors.js';
import { LendingSocket } from './socket.js';

const asText = {
  getTypeParser:
    () =>
    (text: string): string =>
      text,
} as CustomTypesConfig;

/** A client that has logged in, and gives every value as text. */
export async function connect({ url, label }: PostgresConfig): Promise<Client> {
  const client = newClient(url);
  // An idle connection that drops is noticed at its next use.
  client.on('error', () => {});
  try {
    await client.connect();
    return client;
  } catch (cause) {
    await client.end().catch(() => {});
    if (url.searchParams.get('sslmode') !== 'prefer' || !/does not support SSL/.test(messageOf(cause)))
      throw classify(cause, label);
    const plain = new URL(url);
    plain.searchParams.set('sslmode', 'disable');
    return connect({ url: plain, label });
  }
}

function newClient(url: URL): Client {
  try {
    return new pg.Client({
      fallback_application_name: 'etl-stream',
      keepAlive: true,
      keepAliveInitialDelayMillis: 10_000,
      connectionTimeoutMillis: 15_000,
      stream: (): LendingSocket => new LendingSocket(),
      connectionString: url.href,
      types: asText,
    });
  } catch (cause) {
    // The driver reads the URL and its files before it connects.
    throw new EtlError('ETL_USAGE', `the options of the Postgres URL cannot be used: ${messageOf(cause)}`, { cause });
  }
}
