/** The first steps of every load, which need only the request. */
import { mergeSettings } from '../config/settings.js';
import type { Input } from '../sources/input.js';
import { resolveInputs } from '../sources/inputs.js';
import type { LoadRequest, Observer } from './options.js';

/** Expands the request's paths, globs and URLs to inputs. Faults of an input's server are retried. */
export function findInputs(request: LoadRequest, notify: (message: string) => void): Promise<Input[]> {
  const retry = { seconds: mergeSettings({}, request).retrySeconds, signal: request.signal };
  return resolveInputs(request.inputs, notify, retry);
}

/** A `notify` that passes each distinct message to `onNotice` once. */
export function oncePerMessage({ onNotice }: Observer): (message: string) => void {
  const sent = new Set<string>();
  return (message) => {
    if (sent.has(message)) return;
    sent.add(message);
    onNotice?.(message);
  };
}
