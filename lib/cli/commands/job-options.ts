import { type Command, InvalidArgumentError } from 'commander';
import type { SessionOptions } from '../../jobs/session.js';
import { addMetricsOptions, type MetricsFlags } from '../options/metrics.js';
import { choiceOption, collect, oneTarget } from '../options/values.js';

export interface JobFlags extends Omit<SessionOptions, 'signal' | `on${'Plan' | 'Notice' | 'Reject'}`>, MetricsFlags {
  define?: Record<string, string>;
  explain?: boolean;
  json?: boolean;
}

export function addDefineOption(command: Command): Command {
  return command.option('-D, --define <name=value>', 'the value of ${name} in a job file; may repeat', definition);
}

export function addJobOptions(command: Command): Command {
  return addSharedOptions(
    addDefineOption(command).option('--json', 'print the summary as JSON on standard output'),
    'spark',
  );
}

export function addSqlOptions(command: Command): Command {
  command
    .option('--json', 'print the rows as JSON Lines')
    .option(
      '--record <tag|path>',
      'the record element of the files that it names; may repeat (default: detected)',
      collect,
    )
    .option('--encoding <name>', 'of the files that it names (default: detected)')
    .addOption(
      choiceOption('--on-error <mode>', 'for a bad record in those files (default: fail)', [
        'fail',
        'permissive',
        'drop',
      ]),
    );
  return addSharedOptions(command, 'duckdb');
}

function addSharedOptions(command: Command, dialect: string): Command {
  command
    .option('--to <target>', 'where named tables are read and saved, as for load (default: etl.duckdb)', oneTarget)
    .option('--explain', 'print the plan, and write nothing')
    .option('--udf <module>', 'a JavaScript module whose functions SQL may call; may repeat', collect)
    .addOption(
      choiceOption('--dialect <name>', `whose meaning SQL has where the two differ (default: ${dialect})`, [
        'spark',
        'duckdb',
      ]),
    )
    .option(
      '--memory-limit <size>',
      "such as 512MB; beyond it, work spills to disk (default: half the machine's)",
      memorySize,
    )
    .option('--temp-dir <dir>', "where to spill (default: the system's folder for temporary files)");
  return addMetricsOptions(command);
}

function definition(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const [, name, value] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (name) return { ...earlier, [name]: value };
  throw new InvalidArgumentError('Write it as -Dname=value.');
}

/** The units are DuckDB's, where MB is 10^6 bytes and MiB 2^20. A bare number is megabytes. */
function memorySize(text: string): number {
  const [, number, unit = 'm', binary] = /^(\d+(?:\.\d+)?) ?(?:([kmgt])(i)?b?)?$/.exec(text.toLowerCase()) ?? [];
  const bytes = Number(number) * (binary ? 1024 : 1000) ** ' kmgt'.indexOf(unit);
  if (bytes >= 1e6) return bytes;
  throw new InvalidArgumentError('It must be a size such as 512MB or 4GB.');
}
