import type { Command } from 'commander';
import { OPTIONS } from '../../config/options.js';
import { addLoadFlags, jsonSummaryFlag } from '../options/load-flags.js';
import { addMetricsOptions } from '../options/metrics.js';
import { addQueueOptions } from '../options/queue.js';

export function addLoadOptions(command: Command): Command {
  addLoadFlags(command, 'load').addOption(jsonSummaryFlag().helpGroup(`${OPTIONS.to.group}:`));
  addMetricsOptions(command);
  addQueueOptions(command);
  return command.option('--any-order', 'with --queue, load the inputs in parallel instead of one after another');
}
