import { type Command, Option } from 'commander';
import { DEFAULT_RANGE_BYTES } from '../../cluster/defaults.js';
import type { QueueOptions } from '../../cluster/submit/queue-loader.js';
import { describeSize } from '../../config/option-types.js';
import { sizeParser } from './values.js';

export type QueueFlags = Partial<QueueOptions>;

/** The flags of a command that can hand its loads to workers. */
export function addQueueOptions(command: Command): Command {
  return command
    .optionsGroup('Many machines:')
    .addOption(new Option('--queue <url>', 'have the workers at redis://host do the loading').conflicts('follow'))
    .addOption(
      new Option('--range-size <size>', 'how much of a file one job takes')
        .argParser(sizeParser(1))
        .default(DEFAULT_RANGE_BYTES, describeSize(DEFAULT_RANGE_BYTES)),
    );
}
