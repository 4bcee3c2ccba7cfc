import { EtlError } from './errors.js';

/**
 * Call this wherever the code relies on a private part of a library. Any release of the library may change such a
 * part, and the run must then stop with a clear error instead of going wrong silently.
 *
 * `what` names the part as a noun phrase, such as "the `row` state of a query".
 */
export function expectInternal(condition: unknown, packageName: string, what: string): asserts condition {
  if (condition) return;
  throw new EtlError('ETL_INTERNAL', `The installed version of ${packageName} is not supported: ${what} has changed.`, {
    hint: 'Reinstall etl-stream with the versions of its dependencies that it pins, without overrides.',
  });
}
