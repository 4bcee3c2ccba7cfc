import { EtlError } from '../core/errors.js';

/** The keys and list indexes that lead from the top of a file to one of its values. */
export type KeyPath = PropertyKey[];

/** An error at a key of a pipeline, job or extract file. The code that read the file turns the key into a line. */
export class ConfigError extends Error {
  constructor(
    readonly keyPath: KeyPath,
    reason: string,
    readonly hint?: string,
  ) {
    super(reason);
  }

  /** The reason, with the dotted keys before it. */
  get fullReason(): string {
    const keys = this.keyPath.filter((key) => typeof key === 'string').join('.');
    return keys ? `${keys}: ${this.message}` : this.message;
  }
}

/** Rethrows a ConfigError as an EtlError with no position, for a pipeline that was given as an object. */
export function throwWithoutLine(error: unknown): never {
  throw error instanceof ConfigError ? new EtlError('ETL_PIPELINE', error.fullReason, { hint: error.hint }) : error;
}

/** Runs a check that knows nothing of the file, and reports its error at this key. */
export function checkAt<T>(keyPath: KeyPath, check: () => T): T {
  try {
    return check();
  } catch (error) {
    throw toConfigError(keyPath, error);
  }
}

/** A bad pattern throws a SyntaxError, and a bad time zone a RangeError. Unexpected errors are returned unchanged. */
export function toConfigError(keyPath: KeyPath, error: unknown): unknown {
  if (error instanceof EtlError) return new ConfigError(keyPath, error.reason, error.hint);
  if (error instanceof SyntaxError || error instanceof RangeError) return new ConfigError(keyPath, `${error.message}.`);
  return error;
}
