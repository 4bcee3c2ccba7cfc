import { EtlError } from '../core/errors.js';

/** The keys that lead to a place in a pipeline. */
export type KeyPath = PropertyKey[];

/** A fault in a pipeline, before its place has been turned into a line of the file. */
export class ConfigError extends Error {
  constructor(
    readonly place: KeyPath,
    reason: string,
    readonly hint?: string,
  ) {
    super(reason);
  }

  /** The reason, after the keys that lead to it. */
  get fullReason(): string {
    const keys = this.place.filter((key) => typeof key === 'string').join('.');
    return keys ? `${keys}: ${this.message}` : this.message;
  }
}

/** Reports a mistake in an object, which has no lines. */
export function withoutLine(error: unknown): never {
  throw error instanceof ConfigError ? new EtlError('ETL_PIPELINE', error.fullReason, { hint: error.hint }) : error;
}

/** Runs a check that knows nothing of the file, and gives its complaint a place. */
export function at<T>(place: KeyPath, check: () => T): T {
  try {
    return check();
  } catch (error) {
    throw placed(place, error);
  }
}

export function placed(place: KeyPath, error: unknown): unknown {
  if (error instanceof EtlError) return new ConfigError(place, error.reason, error.hint);
  return error instanceof SyntaxError || error instanceof RangeError
    ? new ConfigError(place, `${error.message}.`)
    : error;
}
