import type { Settings } from '../../config/settings.js';
import { isTransportError } from '../../sources/content.js';
import { type Input, isPipe } from '../../sources/input.js';
import { inputFormat } from '../../sources/input-format.js';
import type { InputOpener } from '../input-opener.js';

/**
 * Groups the inputs of a load without a pipeline by their root table, peeking at the start of each. A group becomes
 * one run, so that an overwrite of the table takes all of its inputs.
 */
export async function groupByTable(
  inputs: Input[],
  settings: Settings,
  opener: InputOpener,
  signal?: AbortSignal,
): Promise<Map<string, Input[]>> {
  if (settings.table !== undefined) return new Map([[settings.table, inputs]]);
  const { rootTableOf } = await import('../../inference/root-table.js');
  const { refineFormat } = await import('../../inference/shapes/refine-format.js');
  const groups = new Map<string, Input[]>();
  for (const input of inputs) {
    const content = opener.open(input, settings.encoding);
    const close = (): void => content.close();
    signal?.addEventListener('abort', close);
    // An input with bad content fails later, when it is loaded, so that --skip-corrupt-files can skip it.
    const detected = await inputFormat(input, content, settings)
      .catch((error: unknown) => {
        if (!input.remote || !isTransportError(error)) return undefined;
        close();
        throw error;
      })
      .finally(() => signal?.removeEventListener('abort', close));
    if (isPipe(input) || inputs.length === 1) opener.keep(input, content);
    else close();
    const table = rootTableOf(input, detected && refineFormat(detected, settings).format);
    if (!groups.has(table)) groups.set(table, []);
    groups.get(table)!.push(input);
  }
  return groups;
}
