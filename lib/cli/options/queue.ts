import { type Command, Option } from 'commander';
import type { QueueLoader, QueueOptions } from '../../cluster/submit/queue-loader.js';
import { addLogOptions } from './log.js';
import { addMetricsOptions } from './metrics.js';
import { atLeast, size } from './values.js';

export type QueueFlags = Partial<QueueOptions>;

/** BullMQ is imported only if there is a queue. */
export async function queueLoaderFor({ queue, rangeSize, anyOrder }: QueueFlags): Promise<QueueLoader | undefined> {
  if (queue === undefined) return undefined;
  return new (await import('../../cluster/submit/queue-loader.js')).QueueLoader({ queue, rangeSize, anyOrder });
}

export function addQueueOptions(command: Command): Command {
  return command
    .optionsGroup('Many machines:')
    .addOption(new Option('--queue <url>', 'have the workers at redis://host do the loading').conflicts('follow'))
    .option('--range-size <size>', 'how much of a file one job takes (default: 8MB)', size);
}

export function addWorkerOptions(command: Command): Command {
  command
    .requiredOption('--queue <url>', 'redis://host:port/database; a password may be in REDIS_PASSWORD')
    .option(
      '--workers <n>',
      'parsing threads; 0 parses in the main one (default: the cores less one, up to 3)',
      atLeast(0),
    )
    .option('--stall-seconds <n>', 'of silence, after which its jobs go to another worker (default: 10)', atLeast(1));
  return addMetricsOptions(addLogOptions(command));
}
