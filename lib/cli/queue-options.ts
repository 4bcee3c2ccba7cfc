import type { Command } from 'commander';
import { atLeast, size } from './load-options.js';
import { addMetricsOptions } from './metrics-options.js';

export interface QueueFlags {
  queue?: string;
  rangeSize?: number;
  anyOrder?: boolean;
}

export function addQueueOptions(command: Command): Command {
  return command
    .optionsGroup('Many machines:')
    .option('--queue <url>', 'have the workers at redis://host do the loading')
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
  return addMetricsOptions(command);
}
