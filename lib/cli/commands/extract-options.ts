import type { Command } from 'commander';
import { addMetricsOptions } from '../options/metrics.js';
import { atLeast } from '../options/values.js';

export function addExtractOptions(command: Command): Command {
  command
    .option('--to <target>', "parquet:DIR, s3://... or a database, in place of the file's destination")
    .option('--checkpoints <dir|url>', "where a lake's checkpoints are (default with --to: its _checkpoints)")
    .option('--reload', 'extract every table from its start, in place of the data that is there')
    .option('--json', 'print the summary as JSON on standard output')
    .optionsGroup('Tuning:')
    .option('--concurrency <n>', 'tables that are read at once (default: 4)', atLeast(1))
    .option('--page-size <n>', 'the most rows that one statement reads (default: 250000)', atLeast(1))
    .option('--retry-seconds <n>', 'how long to keep trying a server that fails (default: 120)', atLeast(0));
  return addMetricsOptions(command);
}
