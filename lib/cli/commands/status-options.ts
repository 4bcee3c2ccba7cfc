import type { Command } from 'commander';
import { DEFAULT_TARGET } from '../options/load-flags.js';
import { oneTarget, withDefault } from '../options/values.js';

export function addStatusOptions(command: Command): Command {
  return addTargetOptions(command).option('--json', 'print the loads as JSON');
}

export interface TargetFlags {
  to?: string;
  targetSchema?: string;
}

/** The flags of every command that reads a ledger. */
export function addTargetOptions(command: Command): Command {
  return command
    .option('--to <target>', withDefault('the database', DEFAULT_TARGET), oneTarget)
    .option('--target-schema <name>', 'the schema of loads that were given --table SCHEMA.NAME');
}
