/** Commander checks the options of the command, and zod those of a file. A caller in plain JavaScript has only this. */
import { inspect } from 'node:util';
import { isErrorShare } from '../config/settings.js';
import { EtlError } from '../core/errors.js';
import { ERROR_MODES, EVOLVE_MODES, WRITE_MODES } from '../core/schema.js';
import { suggest } from '../core/suggest.js';
import { FORMAT_NAMES, JSON_LAYOUTS, TOKENIZERS } from '../formats/hints.js';

/** Gives the hint for a value that is wrong. */
type Check = (value: unknown) => string | undefined;

function oneOf(names: readonly string[]): Check {
  return (value) => (names.includes(value as string) ? undefined : suggest(String(value), names));
}

function whole(least: number): Check {
  return (value) =>
    (Number.isInteger(value) || value === Infinity) && (value as number) >= least
      ? undefined
      : `Give a whole number, ${least} or more.`;
}

const amount: Check = (value) => (typeof value === 'number' && value >= 0 ? undefined : 'Give a number, 0 or more.');

const CHECKS = new Map<string, Check>(
  Object.entries({
    to: (value: unknown) => ([value].flat().length > 0 ? undefined : "Name a target, or 'null' to store nothing."),
    write: oneOf(WRITE_MODES),
    onError: oneOf(ERROR_MODES),
    evolve: oneOf(EVOLVE_MODES),
    format: oneOf(FORMAT_NAMES),
    jsonLayout: oneOf(JSON_LAYOUTS),
    tokenizer: oneOf(TOKENIZERS),
    maxErrors: (value: unknown) =>
      isErrorShare(value) || !whole(0)(value) ? undefined : "Give a number of records, or a share such as '5%'.",
    skipLines: whole(0),
    maxColumns: whole(1),
    maxTables: whole(1),
    batchSize: whole(1),
    workers: whole(0),
    writeConcurrency: whole(1),
    retrySeconds: amount,
    bloomMb: amount,
    cacheMb: amount,
    recordBytes: whole(1),
    depth: whole(1),
    entityExpansion: whole(0),
  }),
);

export function checkOptions(options: object & { limits?: object }): void {
  for (const [name, value] of Object.entries({ ...options, ...options.limits })) {
    const hint = value === undefined ? undefined : CHECKS.get(name)?.(value);
    if (hint) throw new EtlError('ETL_USAGE', `the option ${name} cannot be ${inspect(value)}.`, { hint });
  }
}
