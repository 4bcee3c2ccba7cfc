import { type Command, InvalidArgumentError, Option } from 'commander';
import { addLoadOptions } from './load-options.js';
import { addLogOptions } from '../options/log.js';
import { atLeast } from '../options/values.js';

/** These would load a file twice, take a corrupt one for done, or mean something else here. */
const NOT_FOR_WATCH = /^--(reload|skip-corrupt-files|retry-seconds|json)$/;

export function addWatchOptions(command: Command): Command {
  command
    .optionsGroup('The inbox:')
    .option('--settle <seconds>', 'how long a file must stay the same to be complete', seconds, 2)
    .option('--marker <ending>', 'take NAME only once NAME<ending> is there, as with .done', ending)
    .addOption(
      new Option('--after <action>', 'what becomes of a loaded file')
        .choices(['move', 'keep', 'delete'])
        .default('move'),
    )
    .option('--rules <file>', 'a YAML file that routes names to pipelines and targets')
    .option('--concurrency <n>', 'files that are loaded at once, if their tables differ', atLeast(1), 2)
    .option('--follow', 'tail JSON Lines and CSV files as they grow')
    .addOption(
      new Option('--interval <seconds>', 'between listings (default: 5)').argParser(seconds).conflicts('schedule'),
    )
    .option('--schedule <cron>', 'list only at these times, as in "*/15 * * * *"')
    .option('--once', 'load what is there, and exit')
    .option('--retry-seconds <n>', 'give up on a target that fails (default: never; 120 with --once)', atLeast(0))
    .option('--drain-seconds <seconds>', 'how long files in progress may go on after SIGTERM', seconds, 20);
  addLogOptions(command).option('--json', 'print the totals as JSON on standard output at the end');
  const { options } = addLoadOptions(command.createCommand());
  for (const option of options) if (!NOT_FOR_WATCH.test(option.long!)) command.addOption(option);
  return command;
}

function seconds(text: string): number {
  const [, number, unit = 's'] = /^(\d*\.?\d+)(ms|s|m|h)?$/.exec(text) ?? [];
  const value = Number(number) * { ms: 0.001, s: 1, m: 60, h: 3600 }[unit]!;
  if (value <= 7 * 24 * 3600) return value;
  throw new InvalidArgumentError('It must be a number of seconds, or a time such as 500ms or 5m, up to a week.');
}

function ending(text: string): string {
  if (/^[^/*]+$/.test(text)) return /^[a-z\d]/i.test(text) ? `.${text}` : text;
  throw new InvalidArgumentError('It must be the end of a name, such as .done.');
}
