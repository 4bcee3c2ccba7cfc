import type { Command } from 'commander';
import { DEFAULT_STALL_SECONDS } from '../../cluster/defaults.js';
import { addLogOptions } from '../options/log.js';
import { addMetricsOptions } from '../options/metrics.js';
import { integerParser } from '../options/values.js';

export function addWorkerOptions(command: Command): Command {
  command
    .requiredOption('--queue <url>', 'the queue, as redis://host:port/database; a password may be in REDIS_PASSWORD')
    .option(
      '--workers <n>',
      'how many threads parse; 0 parses in the main thread (default: the cores less one, up to 3)',
      integerParser(0),
    )
    .option(
      '--stall-seconds <n>',
      'how long this worker may be silent before its jobs go to another worker',
      integerParser(1),
      DEFAULT_STALL_SECONDS,
    );
  addLogOptions(command);
  return addMetricsOptions(command);
}
