/** Parsers for the values of flags, and helpers for their help. */
import { InvalidArgumentError, Option } from 'commander';
import { EXPECTED_SIZE, parseSize } from '../../config/option-types.js';

export function choiceOption(flags: string, description: string, choices: readonly string[]): Option {
  return new Option(flags, description).choices(choices);
}

/** Names a default in the help without giving it to Commander, where it would override the value in a file. */
export function withDefault(help: string, value: string | number | undefined): string {
  return value === undefined ? help : `${help} (default: ${value})`;
}

export function refuseValue(expected: string): never {
  throw new InvalidArgumentError(`It must be ${expected}.`);
}

export function oneTarget(text: string, earlier: string | undefined): string {
  if (earlier === undefined) return text;
  throw new InvalidArgumentError('This command takes one target.');
}

export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function integerParser(min: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min) return Number(text);
    return refuseValue(`a whole number, ${min} or more`);
  };
}

export function numberParser(min: number | undefined): (text: string) => number {
  return (text) => {
    if (/^-?\d+(\.\d+)?$/.test(text) && Number(text) >= (min ?? -Infinity)) return Number(text);
    return refuseValue(min === undefined ? 'a number' : `a number, ${min} or more`);
  };
}

export function sizeParser(min: number): (text: string) => number {
  return (text) => {
    const bytes = parseSize(text);
    return bytes !== undefined && bytes >= min ? bytes : refuseValue(EXPECTED_SIZE);
  };
}
