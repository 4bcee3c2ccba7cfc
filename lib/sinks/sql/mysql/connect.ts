import driver from 'mysql2/promise';
import type { MysqlConfig } from './config.js';
import { classify } from './errors.js';

/** A client that has logged in, and gives dates and large numbers as text. */
export async function connect({ options, label }: MysqlConfig): Promise<driver.Connection> {
  const asText = { dateStrings: true, supportBigNumbers: true, bigNumberStrings: true, jsonStrings: true };
  const client = await driver
    .createConnection({
      ...options,
      ...asText,
      charset: 'UTF8MB4_GENERAL_CI',
      connectTimeout: 15_000,
      keepAliveInitialDelay: 10_000,
      trace: false,
    })
    .catch((error: unknown) => Promise.reject(classify(error, label)));
  // An idle connection that drops is noticed at its next use.
  client.on('error', () => {});
  return client;
}
