import { type ErrorCode, EtlError } from '../core/errors.js';

/** An error from a database. `about` marks the errors that a sink can recover from. */
export class DatabaseError extends EtlError {
  constructor(
    code: ErrorCode,
    reason: string,
    details: { cause?: unknown; hint?: string },
    readonly about?: 'duplicate key' | 'missing table' | 'name taken',
  ) {
    super(code, reason, { hint: HINTS[code], ...details });
  }
}

const HINTS: Partial<Record<ErrorCode, string>> = {
  ETL_CONNECTION: 'Check that the server is up, and the host and port. The same command carries on where it stopped.',
  ETL_ACCESS: 'Check the user, the password and the grants.',
  ETL_DISK_FULL: 'Free some space; the same command carries on where it stopped.',
};

/**
 * Connections classify their errors as those of a target. For a source, transient errors, wrong configuration, denied
 * access and internal faults keep their codes, and any other error becomes ETL_SOURCE.
 */
export function sourceError<E>(error: E): E | EtlError {
  if (!(error instanceof EtlError)) return error;
  if (error.kind === 'transient' || error.kind === 'config') return error;
  if (error.code === 'ETL_ACCESS' || error.code === 'ETL_INTERNAL') return error;
  return new EtlError('ETL_SOURCE', error.reason, { cause: error });
}

export function failAsSource(error: unknown): never {
  throw sourceError(error);
}
