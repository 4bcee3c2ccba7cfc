/** The kinds of value that the options of several commands take. */
import { InvalidArgumentError, Option } from 'commander';
import { MEGABYTE } from '../../core/limits.js';

export function choiceOption(flags: string, description: string, choices: readonly string[]): Option {
  return new Option(flags, description).choices(choices);
}

export function oneTarget(text: string, earlier: string | undefined): string {
  if (earlier === undefined) return text;
  throw new InvalidArgumentError('This command takes one target.');
}

export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function atLeast(least: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number, ${least} or more.`);
  };
}

export function size(text: string): number {
  const [, number, unit = ''] = /^([1-9]\d*) ?([kmg]?)i?b?$/i.exec(text) ?? [];
  if (number === undefined) throw new InvalidArgumentError('It must be a size such as 500000, 64kB or 128MB.');
  return Number(number) * ({ k: 1024, m: MEGABYTE, g: 1024 * MEGABYTE }[unit.toLowerCase()] ?? 1);
}
