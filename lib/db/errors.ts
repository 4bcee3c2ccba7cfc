import { type ErrorCode, EtlError } from '../core/errors.js';

/** An error from a database, with what the batch writer needs to know to get past it. */
export class DatabaseError extends EtlError {
  constructor(
    code: ErrorCode,
    reason: string,
    details: { cause?: unknown; hint?: string },
    readonly about?: 'duplicate key' | 'missing table',
  ) {
    super(code, reason, { hint: HINTS[code], ...details });
  }
}

const HINTS: Partial<Record<ErrorCode, string>> = {
  ETL_CONNECTION: 'Check that the server is up, and the host and port. The same command carries on where it stopped.',
  ETL_ACCESS: 'Check the user, the password and the grants.',
  ETL_DISK_FULL: 'Free some space; the same command carries on where it stopped.',
};
