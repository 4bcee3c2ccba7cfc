import { type Command, InvalidArgumentError } from 'commander';
import { OPTIONS } from '../../config/options.js';
import { ERROR_CODES, type ErrorCode } from '../../core/errors.js';
import { suggest } from '../../core/suggest.js';
import { addLoadFlags, jsonSummaryFlag } from '../options/load-flags.js';
import { collect } from '../options/values.js';
import { addTargetOptions } from './status-options.js';

export function addListOptions(command: Command): Command {
  return addFilters(command).option('--json', 'print the groups as JSON');
}

export function addExportOptions(command: Command): Command {
  return addFilters(command).option('--raw', 'write the records as a document of their own format instead');
}

export function addReplayOptions(command: Command): Command {
  command.addOption(jsonSummaryFlag().helpGroup(`${OPTIONS.to.group}:`));
  addLoadFlags(command, 'replay');
  return addFilters(command);
}

function addFilters(command: Command): Command {
  return addTargetOptions(command)
    .option('--code <code>', 'only the rejects with this code, such as ETL_CAST; may repeat', collectErrorCode)
    .option('--source <file>', 'only the rejects of this input; may repeat', collect)
    .option('--load <id>', 'only the rejects of this load, by the id that status shows; may repeat', collect);
}

function collectErrorCode(text: string, earlier: ErrorCode[] = []): ErrorCode[] {
  const codes = Object.keys(ERROR_CODES) as ErrorCode[];
  const recordCodes = codes.filter((code) => ERROR_CODES[code][0] === 'record');
  const code = recordCodes.find((each) => each === text.toUpperCase());
  if (code) return [...earlier, code];
  throw new InvalidArgumentError(suggest(text, recordCodes));
}
