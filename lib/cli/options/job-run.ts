/** The flags that `job` and `sql` share. */
import type { Command } from 'commander';
import type { JobRunOptions } from '../../jobs/job-run-options.js';
import { DEFAULT_TARGET } from './load-flags.js';
import { addMetricsOptions, type MetricsFlags } from './metrics.js';
import { choiceOption, collect, oneTarget, refuseValue, withDefault } from './values.js';

export interface JobRunFlags extends Omit<JobRunOptions, 'signal' | 'onPlan' | 'onNotice' | 'onReject'>, MetricsFlags {
  explain?: boolean;
  json?: boolean;
}

const SQL_DIALECTS = ['spark', 'duckdb'] as const;
const MIN_MEMORY_BYTES = 1e6;

export function addJobRunOptions(command: Command, defaultDialect: (typeof SQL_DIALECTS)[number]): Command {
  const targetHelp = withDefault('where named tables are read and saved, as for load', DEFAULT_TARGET);
  const dialectHelp = 'the dialect that SQL follows where the two differ';
  command
    .option('--to <target>', targetHelp, oneTarget)
    .option('--explain', 'print the plan, and write nothing')
    .option('--udf <module>', 'a JavaScript module whose functions SQL may call; may repeat', collect)
    .addOption(choiceOption('--dialect <name>', dialectHelp, SQL_DIALECTS).default(defaultDialect))
    .option(
      '--memory-limit <size>',
      "the memory to use before spilling to disk, such as 512MB (default: half the machine's)",
      parseMemorySize,
    )
    .option('--temp-dir <dir>', "the folder to spill to (default: the system's folder for temporary files)");
  return addMetricsOptions(command);
}

/** The units are DuckDB's, where MB is 10^6 bytes and MiB 2^20. A bare number is megabytes. */
function parseMemorySize(text: string): number {
  const [, number, unit = 'm', binary] = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(i)?b?)?$/.exec(text.toLowerCase()) ?? [];
  const exponent = 'kmgt'.indexOf(unit) + 1;
  const bytes = Number(number) * (binary ? 1024 : 1000) ** exponent;
  return bytes >= MIN_MEMORY_BYTES ? bytes : refuseValue('a size such as 512MB or 4GB');
}
