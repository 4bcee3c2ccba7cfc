/** Turns the table of options (config/options.ts) into flags, and the parsed flags into the options of a load. */
import { type Command, Option } from 'commander';
import {
  type CommandName,
  describeDefault,
  EXPECTED_ERROR_LIMIT,
  type OptionSpec,
  type OptionType,
  parseErrorLimit,
} from '../../config/option-types.js';
import { OPTION_LIST, OPTIONS } from '../../config/options.js';
import type { LoadRequest } from '../../engine/index.js';
import type { MetricsFlags } from './metrics.js';
import { collect, integerParser, numberParser, refuseValue, sizeParser, withDefault } from './values.js';

/** The options of a load as Commander parses them. A limit has its flag's name until `toLoadOptions` nests it. */
export interface LoadFlags extends Omit<LoadRequest, 'inputs' | 'limits'>, MetricsFlags {
  json?: boolean;
}

export const [DEFAULT_TARGET] = OPTIONS.to.default;

/** Adds the flags that the table lists for this command. */
export function addLoadFlags(command: Command, name: CommandName): Command {
  for (const spec of OPTION_LIST.filter(({ commands }) => commands.includes(name))) {
    for (const flag of flagsOf(spec)) command.addOption(flag.helpGroup(`${spec.group}:`));
  }
  return command;
}

export function jsonSummaryFlag(): Option {
  return new Option('--json', 'print the summary as JSON on standard output');
}

export function toLoadOptions(flags: LoadFlags): Omit<LoadRequest, 'inputs'> {
  const options: Record<string, unknown> = { ...flags };
  for (const { name, flag, parent } of OPTION_LIST) {
    if (!parent) continue;
    const attribute = new Option(flag).attributeName();
    if (options[attribute] !== undefined) options[parent] = { ...(options[parent] ?? {}), [name]: options[attribute] };
    delete options[attribute];
  }
  return options;
}

function flagsOf(spec: OptionSpec): Option[] {
  const { type, negatedHelp, preset } = spec;
  const flag = new Option(spec.flag, withDefault(spec.help + usageNote(type), describeDefault(spec))).preset(preset);
  const parser = parserOf(type);
  if (parser) flag.argParser(parser as (text: string, earlier: unknown) => unknown);
  if (type.kind === 'choice') flag.choices(type.choices);
  return negatedHelp ? [flag, new Option(`--no-${flag.name()}`, negatedHelp)] : [flag];
}

/** The part of the help that applies to the flag, and not to the key in a file. */
function usageNote(type: OptionType): string {
  if (type.kind === 'targets' || (type.kind === 'names' && !type.commaSeparated)) return '; may repeat';
  if (type.kind !== 'literal' || !type.aliases) return '';
  const words = Object.keys(type.aliases).map((word) => `"${word}"`);
  return `; also takes ${words.join(' or ')}`;
}

function parserOf(type: OptionType): ((text: string, earlier: never) => unknown) | undefined {
  switch (type.kind) {
    case 'integer':
      return integerParser(type.min);
    case 'number':
      return numberParser(type.min);
    case 'size':
      return sizeParser(type.min);
    case 'errorLimit':
      return (text) => parseErrorLimit(text) ?? refuseValue(EXPECTED_ERROR_LIMIT);
    case 'literal': {
      const { aliases = {} } = type;
      return (text) => (Object.hasOwn(aliases, text) ? aliases[text] : text);
    }
    case 'names':
      return type.commaSeparated ? (text): string[] => text.split(',').map((name) => name.trim()) : collect;
    case 'targets':
      return collect;
    case 'boolean':
    case 'choice':
    case 'name':
    case 'string':
    case 'location':
      return undefined;
  }
}
