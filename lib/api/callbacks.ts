import { EtlError, hasCode, messageOf } from '../core/errors.js';
import type { LoadError, LoadRequest, Summary } from '../engine/index.js';

export const CALLBACKS = ['onProgress', 'onNotice', 'onReject'] as const;

type Observed = Pick<LoadRequest, (typeof CALLBACKS)[number] | 'signal'>;

/**
 * Runs a load with callbacks that cannot throw, since the engine also calls them from timers. A callback that throws or
 * rejects stops the load as a signal does, and becomes its error.
 */
export async function guardCallbacks(given: Observed, run: (guarded: Observed) => Promise<Summary>): Promise<Summary> {
  const failed = new AbortController();
  const running = new Set<Promise<void>>();
  const guarded: Observed = { signal: AbortSignal.any([failed.signal, ...(given.signal ? [given.signal] : [])]) };
  for (const name of CALLBACKS) {
    const callback = given[name] as ((value: unknown) => unknown) | undefined;
    if (!callback) continue;
    const fail = (cause: unknown): void =>
      failed.abort(new EtlError('ETL_CALLBACK', `${name} failed: ${messageOf(cause)}`, { cause }));
    guarded[name] = (value: unknown): void => {
      try {
        const result = callback.call(given, value);
        if (result === undefined) return;
        const done: Promise<void> = Promise.resolve(result)
          .catch(fail)
          .then(() => void running.delete(done));
        running.add(done);
      } catch (cause) {
        fail(cause);
      }
    };
  }
  let summary;
  try {
    summary = await run(guarded);
  } catch (error) {
    if (!failed.signal.aborted || !hasCode(error, 'ETL_STOPPED')) throw error;
    ({ summary } = error as LoadError);
  }
  await Promise.all(running);
  if (failed.signal.aborted) throw Object.assign(failed.signal.reason as EtlError, { summary });
  return summary!;
}
