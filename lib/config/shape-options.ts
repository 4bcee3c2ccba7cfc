/** The part of the table in options.ts that steers how structures become tables. */
import { FORMAT, TABLES } from './option-groups.js';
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
    help: 'say what a field is: map, rows, pairs, prose, stray, wrapped, named, geometry, entity[:ID[:TABLE]] or plain; "plain" alone stops all guessing',
    keyIn: 'rules',
    inferenceOnly: true,
  },
  columnNames: {
    ...FORMAT,
    flag: '--column-names <name,...>',
    type: { kind: 'names', commaSeparated: true },
    help: 'JSON: names for the items of records that are arrays',
    keyIn: 'pipelines',
  },
  kindAttribute: {
    ...FORMAT,
    flag: '--kind-attribute <name>',
    type: { kind: 'name' },
    help: "XML: the attribute of a record's parent that names the kind of record, in place of its tag",
    keyIn: 'pipelines',
  },
  keyElement: {
    ...FORMAT,
    flag: '--key-element <tag>',
    type: { kind: 'name' },
    help: 'XML: the element that holds the key of the record or section after it',
    keyIn: 'pipelines',
  },
} as const satisfies Record<string, OptionSpec>;
