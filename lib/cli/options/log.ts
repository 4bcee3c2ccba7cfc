import { type Command, Option } from 'commander';

/** For a command that runs as a service. */
export function addLogOptions(command: Command): Command {
  return command
    .optionsGroup('Output:')
    .addOption(new Option('--log-format <name>', 'default: text on a terminal, else json').choices(['json', 'text']))
    .addOption(new Option('--log-level <name>', 'default: info').choices(['debug', 'info', 'warn', 'error']));
}
