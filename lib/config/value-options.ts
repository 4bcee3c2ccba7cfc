/** The parts of the table in options.ts that say how values are written. */
import { DATE_ORDERS } from '../core/spelling.js';
import { FORMAT, READING_COMMANDS, TABLES } from './option-groups.js';
import type { OptionSpec } from './option-types.js';

export const VALUE_OPTIONS = {
  infer: { ...TABLES, flag: '--no-infer', type: { kind: 'boolean' }, help: 'keep every value as text', default: true },
  dateOrder: {
    ...TABLES,
    flag: '--date-order <order>',
    type: { kind: 'choice', choices: DATE_ORDERS },
    help: 'the order of day, month and year in dates such as 03/04/2024',
    ifAbsent: 'what the values of each column show',
    commands: [...READING_COMMANDS, 'replay'],
    keyIn: 'rules',
    inferenceOnly: true,
  },
  nullMarker: {
    ...TABLES,
    flag: '--null-marker <text>',
    type: { kind: 'names' },
    help: 'a further text that means NULL in a column of numbers, dates or booleans',
    commands: [...READING_COMMANDS, 'replay'],
    keyIn: 'rules',
    inferenceOnly: true,
  },
} as const satisfies Record<string, OptionSpec>;

export const CSV_OPTIONS = {
  separator: {
    ...FORMAT,
    flag: '--separator <text>',
    type: { kind: 'literal', aliases: { tab: '\t', '\\t': '\t' } },
    help: 'CSV: the field separator',
    keyIn: 'pipelines',
  },
  quote: {
    ...FORMAT,
    flag: '--quote <character>',
    type: { kind: 'literal', aliases: { none: '' } },
    help: 'CSV: the quote character',
    keyIn: 'pipelines',
  },
  escape: {
    ...FORMAT,
    flag: '--escape <character>',
    type: { kind: 'literal' },
    help: 'CSV: the character that escapes a quote inside a quoted field',
    keyIn: 'pipelines',
  },
  header: {
    ...FORMAT,
    flag: '--header',
    type: { kind: 'boolean' },
    help: 'CSV: the first row names the columns',
    negatedHelp: 'CSV: the first row is data',
    keyIn: 'pipelines',
  },
  skipLines: {
    ...FORMAT,
    flag: '--skip-lines <n>',
    type: { kind: 'integer', min: 0 },
    help: 'CSV: how many lines to skip above the header or the first row',
    keyIn: 'pipelines',
  },
  comment: {
    ...FORMAT,
    flag: '--comment <text>',
    type: { kind: 'literal' },
    help: 'CSV: what a comment line starts with',
    ifAbsent: 'none',
    keyIn: 'pipelines',
  },
  nullValue: {
    ...FORMAT,
    flag: '--null-value <text>',
    type: { kind: 'literal' },
    help: 'CSV: an unquoted field that means NULL, besides an empty field',
    keyIn: 'pipelines',
  },
  trim: {
    ...FORMAT,
    flag: '--trim',
    type: { kind: 'boolean' },
    help: 'CSV: spaces around fields are padding',
    negatedHelp: 'CSV: spaces around fields are data',
    keyIn: 'pipelines',
  },
  trailingSeparator: {
    ...FORMAT,
    flag: '--trailing-separator',
    type: { kind: 'boolean' },
    help: 'CSV: a row may end with a separator that no field follows',
    negatedHelp: 'CSV: a separator at the end of a row begins a field',
    keyIn: 'pipelines',
  },
  decimalComma: {
    ...FORMAT,
    flag: '--decimal-comma',
    type: { kind: 'boolean' },
    help: 'CSV and XML: numbers are written as 1.234,5',
    negatedHelp: 'CSV and XML: numbers are written as 1,234.5',
    commands: [...READING_COMMANDS, 'replay'],
  },
} as const satisfies Record<string, OptionSpec>;
