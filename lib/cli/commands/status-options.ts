import type { Command } from 'commander';
import { DEFAULT_TARGET } from '../options/load-flags.js';
import { oneTarget, withDefault } from '../options/values.js';

export function addStatusOptions(command: Command): Command {
  return addTargetOption(command).option('--json', 'print the loads as JSON');
}

/** The `rejects` commands take this flag too. */
export function addTargetOption(command: Command): Command {
  return command.option('--to <target>', withDefault('the database', DEFAULT_TARGET), oneTarget);
}
