import type { Settings } from '../../config/settings.js';
import type { RecordChoice } from '../../inference/document/choice.js';
import { isTransportError } from '../../sources/content.js';
import { type Input, isPipe } from '../../sources/input.js';
import { type InputFormat, inputFormat } from '../../sources/input-format.js';
import type { InputOpener } from '../input-opener.js';

/** A daemon may meet ever new kinds of document. It remembers this many. */
const MAX_CHOICES = 100;

/**
 * Groups the inputs of a load without a pipeline by their root table, peeking at the start of each. A group becomes
 * one run, so that an overwrite of the table takes all of its inputs.
 *
 * Documents of one kind go to the table of the first. That is only a forecast: the targets may hold an earlier choice,
 * and the run then hands the input back.
 */
export class InputGrouper {
  private readonly choices: { root: string; choice: RecordChoice }[] = [];
  private readonly choiceOfInput = new WeakMap<Input, RecordChoice>();

  /** `followsFirst` says that later documents follow the choice of records that was made for the first. */
  async group(
    inputs: Input[],
    settings: Settings,
    { opener, signal, followsFirst }: { opener: InputOpener; signal?: AbortSignal; followsFirst: boolean },
  ): Promise<Map<string, Input[]>> {
    if (settings.table !== undefined) return new Map([[settings.table, inputs]]);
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
      addToGroup(groups, await this.tableOf(input, detected, settings, followsFirst), input);
    }
    return groups;
  }

  /** Notes that the input has turned out to belong to `table`, as the next of its kind then probably will. */
  correct(input: Input, table: string): void {
    const choice = this.choiceOfInput.get(input);
    if (choice) choice.table = table;
  }

  private async tableOf(
    input: Input,
    detected: InputFormat | undefined,
    settings: Settings,
    followsFirst: boolean,
  ): Promise<string> {
    const { choiceOf, isOfKind, outlineOf, refineFormat, rootTableOf } = await import('../../inference/index.js');
    const refined = detected && refineFormat(detected, settings, input.name);
    const table = rootTableOf(input, refined?.format);
    const outline = followsFirst && refined?.format.name === 'xml' ? outlineOf(refined, input.name) : undefined;
    if (!outline?.records.length) return table;

    const { root } = outline;
    let choice = this.choices.find((each) => each.root === root && isOfKind(each.choice, outline))?.choice;
    if (!choice) {
      choice = choiceOf(outline, refined!.format, table);
      this.choices.push({ root, choice });
      if (this.choices.length > MAX_CHOICES) this.choices.shift();
    }
    this.choiceOfInput.set(input, choice);
    return choice.table;
  }
}

export function addToGroup(groups: Map<string, Input[]>, table: string, input: Input): void {
  if (!groups.has(table)) groups.set(table, []);
  groups.get(table)!.push(input);
}
