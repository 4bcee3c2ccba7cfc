import { type Command, Option } from 'commander';
import { OPTIONS } from '../../config/options.js';
import { DEFAULT_INTERVAL_SECONDS } from '../../watch/options.js';
import { addLoadFlags } from '../options/load-flags.js';
import { addLogOptions } from '../options/log.js';
import { addMetricsOptions } from '../options/metrics.js';
import { addQueueOptions } from '../options/queue.js';
import { choiceOption, integerParser, numberParser, refuseValue, withDefault } from '../options/values.js';

const SECONDS_PER_UNIT: Record<string, number> = { ms: 0.001, s: 1, m: 60, h: 3600 };
const WEEK_SECONDS = 7 * 24 * 3600;

export function addWatchOptions(command: Command): Command {
  const intervalHelp = withDefault('how long to wait between listings of the inbox', DEFAULT_INTERVAL_SECONDS);
  const retryHelp = withDefault(
    'how long to keep trying a target that fails',
    `for ever; ${OPTIONS.retrySeconds.default} with --once`,
  );
  command
    .optionsGroup('The inbox:')
    .option('--settle <seconds>', 'how long a file must stay unchanged to count as complete', parseSeconds, 2)
    .option('--marker <ending>', 'load NAME only once NAME<ending> exists, as with .done', parseEnding)
    .addOption(
      choiceOption('--after <action>', 'what to do with a loaded file', ['move', 'keep', 'delete']).default('move'),
    )
    .option('--rules <file>', 'a YAML file that routes file names to pipelines and targets')
    .option('--concurrency <n>', 'how many files are loaded at once, if their tables differ', integerParser(1), 2)
    .option('--follow', 'tail JSON Lines and CSV files as they grow')
    .addOption(new Option('--interval <seconds>', intervalHelp).argParser(parseSeconds).conflicts('schedule'))
    .option('--schedule <cron>', 'list the inbox only at these times, as in "*/15 * * * *"')
    .option('--once', 'load the files that are there, and exit')
    .option('--retry-seconds <n>', retryHelp, numberParser(OPTIONS.retrySeconds.type.min))
    .option('--drain-seconds <seconds>', 'how long files in progress may go on after SIGTERM', parseSeconds, 20);
  addLogOptions(command).option('--json', 'print the totals as JSON on standard output at the end');
  addLoadFlags(command, 'watch');
  addMetricsOptions(command);
  return addQueueOptions(command);
}

function parseSeconds(text: string): number {
  const [, number, unit = 's'] = /^(\d*\.?\d+)(ms|s|m|h)?$/.exec(text) ?? [];
  const seconds = Number(number) * SECONDS_PER_UNIT[unit];
  if (seconds <= WEEK_SECONDS) return seconds;
  return refuseValue('a number of seconds, or a time such as 500ms or 5m, up to a week');
}

/** An ending that starts with a letter or a digit gets a dot before it. */
function parseEnding(text: string): string {
  if (!/^[^/*]+$/.test(text)) refuseValue('the end of a name, such as .done');
  return /^[a-z\d]/i.test(text) ? `.${text}` : text;
}
