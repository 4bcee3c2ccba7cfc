import { isatty } from 'node:tty';
import { setFlagsFromString } from 'node:v8';
import { EtlError } from '../../core/errors.js';
import { load, type LoadRequest } from '../../engine/index.js';
import type { ExitStatus } from '../exit-status.js';
import { queueLoaderFor } from '../open-queue.js';
import type { LoadFlags } from '../options/load-flags.js';
import type { QueueFlags } from '../options/queue.js';
import { reportLoad } from '../report-load.js';

export function loadCommand(paths: string[], flags: LoadFlags & QueueFlags): Promise<ExitStatus> {
  // By default V8 lets garbage grow to several times the live heap, which costs a merging load 50 MB more.
  setFlagsFromString('--heap-growing-percent=25');
  return reportLoad(flags, async (options) => {
    const request = { ...options, inputs: inputsOf(paths) };
    const queueLoader = await queueLoaderFor(flags);
    return queueLoader ? queueLoader.load(request).finally(() => queueLoader.close()) : load(request);
  });
}

/** Without paths, the input is standard input, unless that is a terminal. */
export function inputsOf(paths: string[]): LoadRequest['inputs'] {
  if (paths.length === 0 && isatty(0)) {
    throw new EtlError('ETL_USAGE', 'no input is given.', { hint: 'Name a file or pipe one in; --help has examples.' });
  }
  return paths.length > 0 ? paths : ['-'];
}
