/** Checks the library's options against the table of options, for callers that no compiler has checked. */
import { inspect } from 'node:util';
import { isErrorShare, type OptionType } from '../config/option-types.js';
import { OPTION_LIST, type OptionName } from '../config/options.js';
import { EtlError } from '../core/errors.js';
import { suggest } from '../core/suggest.js';

/** For any other number, Infinity means no limit. */
const FINITE: OptionName[] = ['skipLines', 'bloomMb', 'cacheMb'];

export function checkOptions(options: object & { limits?: object }): void {
  for (const { name, type, parent } of OPTION_LIST) {
    const holder = (parent ? options[parent] : options) as Record<string, unknown> | undefined;
    const value = holder?.[name];
    if (value === undefined) continue;
    const hint = value === Infinity && FINITE.includes(name) ? 'Give a finite number.' : hintIfWrong(type, value);
    if (hint) throw new EtlError('ETL_USAGE', `the option ${name} cannot be ${inspect(value)}.`, { hint });
  }
}

function hintIfWrong(type: OptionType, value: unknown): string | undefined {
  switch (type.kind) {
    case 'integer':
    case 'size':
      return isWhole(value, type.min) ? undefined : `Give a whole number, ${type.min} or more.`;
    case 'number':
      if (typeof value === 'number' && value >= (type.min ?? -Infinity)) return undefined;
      return type.min === undefined ? 'Give a number.' : `Give a number, ${type.min} or more.`;
    case 'errorLimit':
      return isErrorShare(value) || isWhole(value, 0)
        ? undefined
        : "Give a number of records, or a share such as '5%'.";
    case 'choice':
      return type.choices.includes(value as string) ? undefined : suggest(String(value), type.choices);
    case 'targets':
      return [value].flat().length > 0 ? undefined : "Name a target, or 'null' to store nothing.";
    // These kinds have no bounds. The engine takes them as JavaScript does, so that `reload: 1` works.
    case 'boolean':
    case 'name':
    case 'string':
    case 'location':
    case 'literal':
    case 'names':
      return undefined;
  }
}

function isWhole(value: unknown, min: number): boolean {
  return (Number.isInteger(value) || value === Infinity) && (value as number) >= min;
}
