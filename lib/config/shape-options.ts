/** The part of the table in options.ts that steers how structures become tables. */
import { TABLES } from './option-groups.js';
import type { OptionSpec } from './option-types.js';

export const SHAPE_OPTIONS = {
  schema: {
    ...TABLES,
    flag: '--schema <types>',
    type: { kind: 'name' },
    help: 'declare types, as in "a INT, b STRING, c ARRAY<INT>"',
    keyIn: 'rules',
    inferenceOnly: true,
  },
  shape: {
    ...TABLES,
    flag: '--shape <field=kind>',
    type: { kind: 'names' },
    help: 'say what a field is: map, rows, pairs, prose, stray, wrapped or plain; "plain" alone stops all guessing',
    keyIn: 'rules',
    inferenceOnly: true,
  },
} as const satisfies Record<string, OptionSpec>;
