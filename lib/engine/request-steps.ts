/** The first steps of every load, which need only the request. */
import { mergeSettings } from '../config/settings.js';
import { withoutRepeats } from '../core/notices.js';
import type { Input } from '../sources/input.js';
import { resolveInputs } from '../sources/inputs.js';
import type { LoadRequest, Notify, Observer } from './load-request.js';

/** Expands the request's paths, globs and URLs to inputs. Faults of an input's server are retried. */
export function findInputs(request: LoadRequest, notify: (message: string) => void): Promise<Input[]> {
  const retry = { seconds: mergeSettings({}, request).retrySeconds, signal: request.signal };
  return resolveInputs(request.inputs, notify, retry);
}

/** Passes each distinct notice to the observer once. */
export function oncePerMessage({ onNotice, onRoutineNotice = onNotice }: Observer): Notify {
  const notify: Notify = (message, kind) => (kind === 'routine' ? onRoutineNotice : onNotice)?.(message);
  return withoutRepeats(notify);
}
