/** Finds the options that do not exist, for callers that no compiler has checked. */
import { OPTION_LIST } from '../config/options.js';
import { EtlError, quoteValue } from '../core/errors.js';
import { nearest } from '../core/suggest.js';
import type { Observer } from '../engine/index.js';
import { CALLBACKS } from './callbacks.js';

export interface Strictness {
  /** An option that does not exist is an error, and not only a notice. */
  strictOptions?: boolean;
}

const NAMES = [
  ...OPTION_LIST.map(({ name, parent }) => (parent ? `${parent}.${name}` : name)),
  ...CALLBACKS,
  ...['limits', 'signal', 'strictOptions'],
];

/** What callers write for an option: its flag, a limit's name without `limits`, or the word of other tools. */
const OTHER_NAMES = new Map([
  ...OPTION_LIST.flatMap(({ name, parent, flag }): [string, string][] => {
    const path = parent ? `${parent}.${name}` : name;
    return [name, flag.split(' ')[0].slice('--'.length)].map((other) => [other, path]);
  }),
  ...Object.entries({ target: 'to', output: 'to', mode: 'write', delimiter: 'separator' }),
]);

/** `own` are the options that only the calling function has. */
export function reportUnknownOptions(options: Strictness & Observer & { limits?: object }, own: string[]): void {
  const known = [...own, ...NAMES];
  const limits = Object.entries(options.limits ?? {}).map(([name, value]): [string, unknown] => [
    `limits.${name}`,
    value,
  ]);
  for (const [name, value] of [...Object.entries(options), ...limits]) {
    if (value === undefined || known.includes(name)) continue;
    const hint = hintFor(name, known);
    const reason = `there is no option ${quoteValue(name)}`;
    if (options.strictOptions) throw new EtlError('ETL_USAGE', `${reason}.`, { hint });
    options.onNotice?.(`warning: ${reason}, so it is ignored. ${hint}`);
  }
}

function hintFor(name: string, known: string[]): string {
  if (name === 'queue') return 'Only the command can load through a queue.';
  const near = nearest(name.replace(/^limits\./, ''), [...OTHER_NAMES.keys(), ...known]);
  return near ? `Did you mean "${OTHER_NAMES.get(near) ?? near}"?` : 'The options are listed in docs/library.md.';
}
