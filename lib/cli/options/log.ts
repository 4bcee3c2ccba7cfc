import type { Command } from 'commander';
import { choiceOption } from './values.js';

/** The flags of a command that runs as a service, and so writes a log. */
export function addLogOptions(command: Command): Command {
  const formatHelp = 'the format of the log (default: text on a terminal, else json)';
  const levels = ['debug', 'info', 'warn', 'error'];
  return command
    .optionsGroup('Output:')
    .addOption(choiceOption('--log-format <name>', formatHelp, ['json', 'text']))
    .addOption(choiceOption('--log-level <name>', 'the lowest level that is logged', levels).default('info'));
}
