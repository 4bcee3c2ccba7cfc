import { type Command, InvalidArgumentError } from 'commander';
import { ERROR_CODES, type ErrorCode } from '../../core/errors.js';
import { suggest } from '../../core/suggest.js';
import { addLoadOptions } from './load-options.js';
import { collect, oneTarget } from '../options/values.js';

/** The options of a load that mean something in a replay. */
const REPLAY_OPTIONS =
  /^--(pipeline|json|evolve|dtd|on-error|corrupt-column|batch-size|retry-seconds|max-(?!errors).*)$/;

export function addTargetOption(command: Command): Command {
  return command.option('--to <target>', 'the database (default: etl.duckdb)', oneTarget);
}

export function addRejectFilters(command: Command): Command {
  return addTargetOption(command)
    .option('--code <code>', 'only rejects with this code, such as ETL_CAST; may repeat', errorCodes)
    .option('--source <file>', 'only those of this input; may repeat', collect)
    .option('--load <id>', 'only those of this load, as status shows it; may repeat', collect);
}

export function addReplayOptions(command: Command): Command {
  const { options } = addLoadOptions(command.createCommand());
  for (const option of options) if (REPLAY_OPTIONS.test(option.long!)) command.addOption(option);
  return addRejectFilters(command);
}

function errorCodes(text: string, earlier: ErrorCode[] = []): ErrorCode[] {
  const codes = Object.keys(ERROR_CODES) as ErrorCode[];
  const known = codes.filter((code) => ERROR_CODES[code][0] === 'record');
  const code = known.find((each) => each === text.toUpperCase());
  if (code) return [...earlier, code];
  throw new InvalidArgumentError(suggest(text, known));
}
