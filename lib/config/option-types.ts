/** What an entry in the table of options may say, and how its values are read from text. */
import { MEGABYTE } from '../core/limits.js';

/** A number of records, or a share such as `5%`. */
export type ErrorLimit = number | `${number}%`;

export type OptionType =
  | { kind: 'boolean' }
  | { kind: 'integer'; min: number }
  | { kind: 'number'; min?: number }
  /** A number of bytes. A flag or a key may give a unit, as in `64MB`. */
  | { kind: 'size'; min: number }
  | { kind: 'errorLimit' }
  | { kind: 'choice'; choices: readonly [string, ...string[]] }
  /** A string, which must not be empty in a YAML file. */
  | { kind: 'name' }
  | { kind: 'string' }
  /** A path or a URL. In a file, a path is relative to that file. */
  | { kind: 'location' }
  /** Characters as they appear in the input. The flag takes `aliases` for characters that are hard to type. */
  | { kind: 'literal'; aliases?: Record<string, string> }
  /** A list of names. The flag repeats, or else takes them all at once, separated by commas. */
  | { kind: 'names'; commaSeparated?: boolean }
  /** A list of at least one target. The flag repeats. */
  | { kind: 'targets' };

/** The TypeScript type of an option's value. */
export type OptionValue<Type extends OptionType> = {
  boolean: boolean;
  integer: number;
  number: number;
  size: number;
  errorLimit: ErrorLimit;
  choice: Type extends { choices: readonly (infer Choice)[] } ? Choice : never;
  name: string;
  string: string;
  location: string;
  literal: string;
  names: string[];
  targets: string[];
}[Type['kind']];

export type CommandName = 'load' | 'watch' | 'inspect' | 'replay' | 'extract';

export interface OptionSpec {
  /** The flag in Commander's syntax. Unless the option has a `parent`, the flag is its name in kebab case. */
  flag: string;
  type: OptionType;
  /** One phrase, for the help, the reference and the JSON Schema. The default and the choices are added to it. */
  help: string;
  /** Gives a boolean option a `--no-` flag too, with this help. */
  negatedHelp?: string;
  /** The value of a flag that is given without one. */
  preset?: string;
  default?: unknown;
  /** For an option with no default value: what happens when it is not given. */
  ifAbsent?: string;
  /** The heading in the help. */
  group: string;
  /** The commands that have the flag. */
  commands: readonly CommandName[];
  /** The files that have the option as a key: pipelines and the rules of `watch`, or only the rules. */
  keyIn?: 'pipelines' | 'rules';
  /** In files and in the library, the option is nested under this key. */
  parent?: 'limits';
  /** The option steers inference, so it cannot be combined with a pipeline. */
  inferenceOnly?: boolean;
}

const SIZE_UNITS: Record<string, number> = { '': 1, k: 1024, m: MEGABYTE, g: 1024 * MEGABYTE };

export const EXPECTED_SIZE = 'a size such as 500000, 64kB or 128MB';
export const EXPECTED_ERROR_LIMIT = 'a number of records, or a share such as 5%';

/** Returns undefined if the text is not a size. The units are powers of 1024. */
export function parseSize(text: string): number | undefined {
  const match = /^(0|[1-9]\d*) ?([kmg]?)i?b?$/i.exec(text);
  return match ? Number(match[1]) * SIZE_UNITS[match[2].toLowerCase()] : undefined;
}

/** Returns undefined if the text is neither a whole number nor a share. */
export function parseErrorLimit(text: string): ErrorLimit | undefined {
  if (isErrorShare(text)) return text;
  return /^\d+$/.test(text) ? Number(text) : undefined;
}

export function isErrorShare(value: unknown): value is `${number}%` {
  return typeof value === 'string' && /^\d+(\.\d+)?%$/.test(value);
}

export function describeSize(bytes: number): string {
  return bytes % MEGABYTE === 0 ? `${bytes / MEGABYTE}MB` : String(bytes);
}

/** The default as the help shows it. A boolean flag shows none, since the flag itself turns the default around. */
export function describeDefault({ type, default: value, ifAbsent }: OptionSpec): string | undefined {
  if (value === undefined || type.kind === 'boolean') return ifAbsent;
  return type.kind === 'size' ? describeSize(value as number) : String(value);
}
