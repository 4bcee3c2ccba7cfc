import { type Command, Option } from 'commander';
import { DIALECT_NAMES } from '../../db/registry.js';
import { addLoadFlags } from '../options/load-flags.js';
import { choiceOption } from '../options/values.js';

export function addInspectOptions(command: Command): Command {
  const outputs = [
    choiceOption('--ddl <dialect>', 'CREATE TABLE statements', DIALECT_NAMES),
    new Option('--mermaid', 'a Mermaid diagram'),
    new Option('--yaml', 'the pipeline, to edit and give to --pipeline'),
    new Option('--json', 'the tables as JSON'),
  ];
  command.optionsGroup('What to print instead of the tables:');
  for (const output of outputs) {
    const others = outputs.filter((other) => other !== output).map((other) => other.name());
    command.addOption(output.conflicts(others));
  }
  return addLoadFlags(command, 'inspect');
}
