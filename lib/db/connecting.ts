/** What connecting to MySQL and to Postgres have in common. */
import { readFileSync } from 'node:fs';
import { EtlError, messageOf } from '../core/errors.js';

export const CONNECT_TIMEOUT_MS = 15_000;
export const KEEPALIVE_IDLE_MS = 10_000;

/** TLS options that accept any certificate. The empty list saves Node the time of loading its own authorities. */
export const UNVERIFIED = { rejectUnauthorized: false, ca: [] };

export const CONNECTION_LIMIT_HINT =
  'A load needs as many connections as --write-concurrency (2 by default), and up to two more. ' +
  'Lower it with --write-concurrency 1, close other sessions, or raise the limit.';

/** Reads the file that a connection option names. */
export function readOptionFile(option: string, path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (cause) {
    throw new EtlError('ETL_USAGE', `the file for ${option} cannot be read: ${messageOf(cause)}.`, {
      cause,
      hint: 'Check its path and its permissions.',
    });
  }
}
