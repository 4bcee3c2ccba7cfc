import type { Command } from 'commander';
import { addJobRunOptions } from '../options/job-run.js';
import { choiceOption, collect } from '../options/values.js';

export function addSqlOptions(command: Command): Command {
  const recordHelp = 'the record element of the files in the query; may repeat (default: detected)';
  const onErrorHelp = 'what to do with a bad record in the files in the query';
  command
    .option('--json', 'print the rows as JSON Lines')
    .option('--record <tag|path>', recordHelp, collect)
    .option('--encoding <name>', 'the encoding of the files in the query (default: detected)')
    .addOption(choiceOption('--on-error <mode>', onErrorHelp, ['fail', 'permissive', 'drop']).default('fail'));
  return addJobRunOptions(command, 'duckdb');
}
