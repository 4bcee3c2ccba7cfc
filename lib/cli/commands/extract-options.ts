import type { Command } from 'commander';
import { EXTRACT_DEFAULTS } from '../../extract/defaults.js';
import { addLoadFlags, jsonSummaryFlag } from '../options/load-flags.js';
import { addMetricsOptions } from '../options/metrics.js';
import { integerParser, withDefault } from '../options/values.js';

export function addExtractOptions(command: Command): Command {
  const { concurrency, pageSize } = EXTRACT_DEFAULTS;
  command
    .option('--to <target>', "parquet:DIR, s3://... or a database, in place of the file's destination")
    .option('--checkpoints <dir|url>', "where a lake's checkpoints are (default with --to: its _checkpoints)")
    .option('--reload', 'extract every table from its start, and replace the data that is there')
    .addOption(jsonSummaryFlag())
    .optionsGroup('Tuning:')
    .option('--concurrency <n>', withDefault('how many tables are read at once', concurrency), integerParser(1))
    .option('--page-size <n>', withDefault('the most rows that one statement reads', pageSize), integerParser(1));
  addLoadFlags(command, 'extract');
  return addMetricsOptions(command);
}
