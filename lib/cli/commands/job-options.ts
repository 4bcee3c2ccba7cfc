import { type Command, InvalidArgumentError } from 'commander';
import { addJobRunOptions, type JobRunFlags } from '../options/job-run.js';
import { jsonSummaryFlag } from '../options/load-flags.js';

export interface JobFlags extends JobRunFlags {
  define?: Record<string, string>;
}

export function addJobOptions(command: Command): Command {
  addDefineOption(command).addOption(jsonSummaryFlag());
  return addJobRunOptions(command, 'spark');
}

/** `validate` takes this flag too. */
export function addDefineOption(command: Command): Command {
  return command.option('-D, --define <name=value>', 'the value of ${name} in a job file; may repeat', addDefinition);
}

function addDefinition(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const [, name, value] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (name) return { ...earlier, [name]: value };
  throw new InvalidArgumentError('Write it as -Dname=value.');
}
