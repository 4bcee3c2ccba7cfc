/**
 * Every option of a load, declared once. An entry gives the flag (cli/options/load-flags.ts), the key in a file
 * (option-keys.ts), the library's check (api/check-options.ts), the field of `Settings` and the reference.
 * This file must not import zod or yaml: a load without a pipeline does not wait for them to load.
 */
import { DEFAULT_LIMITS, type Limits } from '../core/limits.js';
import { DEFAULT_RETRY_SECONDS } from '../core/retry.js';
import { ERROR_MODES, EVOLVE_MODES, WRITE_MODES } from '../core/schema.js';
import { FORMAT_NAMES, JSON_LAYOUTS, TOKENIZERS } from '../formats/hints.js';
import type { ReadingHints } from '../sources/input-format.js';
import {
  BAD_DATA,
  FORMAT,
  LIMITS,
  READING,
  READING_COMMANDS,
  TABLES,
  TARGETS,
  TUNING,
  WRITING_COMMANDS,
} from './option-groups.js';
import type { OptionSpec, OptionValue } from './option-types.js';
import { SHAPE_OPTIONS } from './shape-options.js';
import { CSV_OPTIONS, VALUE_OPTIONS } from './value-options.js';

/** The doc comment of an entry is what an editor shows for that option of the library. */
export const OPTIONS = {
  to: {
    ...TARGETS,
    flag: '--to <target>',
    type: { kind: 'targets' },
    help: 'where the rows go: mysql://..., postgres://..., mysql, postgres, NAME.duckdb, parquet:DIR, s3://..., - or null',
    default: ['etl.duckdb'],
    keyIn: 'pipelines',
  },
  /** Default: upsert where there is a key, else append. */
  write: {
    ...TARGETS,
    flag: '--write <mode>',
    type: { kind: 'choice', choices: WRITE_MODES },
    help: 'how rows are written',
    ifAbsent: 'upsert where there is a key, else append',
    keyIn: 'pipelines',
  },
  /** Only a default that is a constant can be used. */
  useDefaults: {
    ...TARGETS,
    flag: '--use-defaults',
    type: { kind: 'boolean' },
    help: "store a column's default in place of a missing value",
    ifAbsent: 'NULL',
    commands: [...WRITING_COMMANDS, 'replay'],
    keyIn: 'pipelines',
  },
  reload: {
    ...TARGETS,
    flag: '--reload',
    type: { kind: 'boolean' },
    help: 'load an input again that the target already has',
    default: false,
    // The daemon would load a file twice.
    commands: ['load'],
  },
  allowEmpty: {
    ...TARGETS,
    flag: '--allow-empty',
    type: { kind: 'boolean' },
    help: 'overwrite even with an input that is empty, of another kind, or all rejected',
    keyIn: 'pipelines',
  },
  cascade: {
    ...TARGETS,
    flag: '--cascade',
    type: { kind: 'boolean' },
    help: 'let an overwrite delete or change rows of other tables, through their foreign keys',
    keyIn: 'pipelines',
  },

  pipeline: {
    ...TABLES,
    flag: '--pipeline <name|file>',
    type: { kind: 'name' },
    help: 'a bundled pipeline, or a YAML file',
    commands: [...READING_COMMANDS, 'replay'],
    keyIn: 'rules',
  },
  /** The root table of a load without a pipeline. */
  table: {
    ...TABLES,
    flag: '--table <name>',
    type: { kind: 'name' },
    help: 'the name of the root table, or SCHEMA.NAME',
    ifAbsent: "the record's tag, else the file's name",
    keyIn: 'rules',
    inferenceOnly: true,
  },
  key: {
    ...TABLES,
    flag: '--key <column,...>',
    type: { kind: 'names', commaSeparated: true },
    help: 'upsert on this key',
    keyIn: 'rules',
    inferenceOnly: true,
  },
  /** Later loads into the same tables need not repeat it. */
  tidy: {
    ...TABLES,
    flag: '--tidy',
    type: { kind: 'boolean' },
    help: 'design the tables as a person would: short names, shared entities, a table for each variant',
    ifAbsent: 'as the tables were made',
    keyIn: 'rules',
    inferenceOnly: true,
  },
  ...SHAPE_OPTIONS,
  ...VALUE_OPTIONS,
  evolve: {
    ...TABLES,
    flag: '--evolve <mode>',
    type: { kind: 'choice', choices: EVOLVE_MODES },
    help: 'what to do with data that has no column',
    ifAbsent: 'add; rescue for your own tables',
    commands: [...READING_COMMANDS, 'replay'],
    inferenceOnly: true,
  },
  envelope: {
    ...TABLES,
    flag: '--envelope',
    type: { kind: 'boolean' },
    help: 'store headers, trailers and sections in tables that the records link to',
    negatedHelp: 'store only the records',
    ifAbsent: 'yes, except with --record, --to - or your own table',
    keyIn: 'rules',
    inferenceOnly: true,
  },
  sourceColumn: {
    ...TABLES,
    flag: '--source-column [name]',
    type: { kind: 'name' },
    help: "add a column with the input's name",
    preset: '_source_file',
    inferenceOnly: true,
  },

  record: {
    ...READING,
    flag: '--record <tag|path>',
    type: { kind: 'names' },
    help: 'the record element, or the path of the JSON array',
    ifAbsent: 'detected',
    keyIn: 'pipelines',
  },
  encoding: {
    ...READING,
    flag: '--encoding <name>',
    type: { kind: 'string' },
    help: 'the encoding, if the input declares none or a wrong one',
    keyIn: 'pipelines',
  },
  dtd: {
    ...READING,
    flag: '--dtd <file>',
    type: { kind: 'location' },
    help: 'a DTD that declares the entities',
    ifAbsent: 'the one beside the input',
    commands: [...READING_COMMANDS, 'replay'],
    keyIn: 'pipelines',
  },
  tokenizer: {
    ...READING,
    flag: '--tokenizer <name>',
    type: { kind: 'choice', choices: TOKENIZERS },
    help: 'sax or reference forces the reference tokenizer',
  },

  format: {
    ...FORMAT,
    flag: '--format <name>',
    type: { kind: 'choice', choices: FORMAT_NAMES },
    help: 'the format of the input',
    keyIn: 'pipelines',
  },
  jsonLayout: {
    ...FORMAT,
    flag: '--json-layout <name>',
    type: { kind: 'choice', choices: JSON_LAYOUTS },
    help: 'JSON: how the records are laid out',
    keyIn: 'pipelines',
  },
  ...CSV_OPTIONS,

  recordBytes: {
    ...LIMITS,
    flag: '--max-record-size <size>',
    type: { kind: 'size', min: 1 },
    help: 'the largest size of a record',
    default: DEFAULT_LIMITS.recordBytes,
    keyIn: 'pipelines',
    parent: 'limits',
  },
  depth: {
    ...LIMITS,
    flag: '--max-depth <n>',
    type: { kind: 'integer', min: 1 },
    help: 'the deepest nesting in a record',
    default: DEFAULT_LIMITS.depth,
    keyIn: 'pipelines',
    parent: 'limits',
  },
  entityExpansion: {
    ...LIMITS,
    flag: '--max-entity-expansion <size>',
    type: { kind: 'size', min: 0 },
    help: 'the most text that entities may add to a record',
    default: DEFAULT_LIMITS.entityExpansion,
    keyIn: 'pipelines',
    parent: 'limits',
  },
  maxColumns: {
    ...LIMITS,
    flag: '--max-columns <n>',
    type: { kind: 'integer', min: 1 },
    help: 'the most columns to infer for one kind of record',
    default: 2000,
  },
  maxTables: {
    ...LIMITS,
    flag: '--max-tables <n>',
    type: { kind: 'integer', min: 1 },
    help: 'the most tables to infer for one kind of record',
    default: 200,
  },

  onError: {
    ...BAD_DATA,
    flag: '--on-error <mode>',
    type: { kind: 'choice', choices: ERROR_MODES },
    help: 'what to do with a bad record',
    default: 'quarantine',
    commands: [...WRITING_COMMANDS, 'replay'],
    keyIn: 'pipelines',
  },
  /** A number of records, or a share such as `5%`. */
  maxErrors: {
    ...BAD_DATA,
    flag: '--max-errors <n|p%>',
    type: { kind: 'errorLimit' },
    help: 'stop when more records than this number or share are bad',
    keyIn: 'pipelines',
  },
  badRecordsPath: {
    ...BAD_DATA,
    flag: '--bad-records-path <dir>',
    type: { kind: 'name' },
    help: 'also write rejected records and files here, as JSON Lines',
  },
  /** The column in which `permissive` keeps the text of a bad record. */
  corruptColumn: {
    ...BAD_DATA,
    flag: '--corrupt-column <name>',
    type: { kind: 'name' },
    help: 'the column in which --on-error permissive keeps the raw text',
    default: '_corrupt_record',
    commands: [...WRITING_COMMANDS, 'replay'],
  },
  skipCorruptFiles: {
    ...BAD_DATA,
    flag: '--skip-corrupt-files',
    type: { kind: 'boolean' },
    help: 'report a truncated or corrupt file, and go on with the others',
    default: false,
    // The daemon would treat a corrupt file as loaded.
    commands: ['load'],
  },

  batchSize: {
    ...TUNING,
    flag: '--batch-size <n>',
    type: { kind: 'integer', min: 1 },
    help: 'the most records in a transaction, which also ends at 8 MB of input',
    default: 100_000,
    commands: [...WRITING_COMMANDS, 'replay'],
    keyIn: 'pipelines',
  },
  /** By default, the pool of parsing threads chooses its own size. */
  workers: {
    ...TUNING,
    flag: '--workers <n>',
    type: { kind: 'integer', min: 0 },
    help: 'how many threads parse; 0 parses in the main thread',
    ifAbsent: 'as the cores and the work allow, up to 4',
    keyIn: 'pipelines',
  },
  writeConcurrency: {
    ...TUNING,
    flag: '--write-concurrency <n>',
    type: { kind: 'integer', min: 1 },
    help: 'how many connections write at once',
    default: 2,
    keyIn: 'pipelines',
  },
  // These two sizes have no minimum: at zero or below, the filter and the cache take the least memory that they can.
  bloomMb: {
    ...TUNING,
    flag: '--bloom-mb <n>',
    type: { kind: 'number' },
    help: 'megabytes for the Bloom filter that recognises new keys',
    default: 16,
    keyIn: 'pipelines',
  },
  cacheMb: {
    ...TUNING,
    flag: '--cache-mb <n>',
    type: { kind: 'number' },
    help: 'megabytes for the cache that recognises repeated rows',
    default: 40,
    keyIn: 'pipelines',
  },
  retrySeconds: {
    ...TUNING,
    flag: '--retry-seconds <n>',
    type: { kind: 'number', min: 0 },
    help: 'how long to keep trying a server that fails',
    default: DEFAULT_RETRY_SECONDS,
    // The daemon has a flag of this name with another meaning.
    commands: ['load', 'replay', 'extract'],
  },
} as const satisfies Record<string, OptionSpec> & Record<DeclaredBelow, OptionSpec>;

/** The options whose types the lower layers declare. The compiler checks that the table has each of them. */
type DeclaredBelow = Exclude<keyof ReadingHints, 'fileName'> | keyof Limits;

export type OptionName = keyof typeof OPTIONS;

export type OptionValues = { -readonly [Name in keyof typeof OPTIONS]: OptionValue<(typeof OPTIONS)[Name]['type']> };

/** The names of the options whose entry has these fields. */
export type OptionsWith<Fields> = {
  [Name in OptionName]: (typeof OPTIONS)[Name] extends Fields ? Name : never;
}[OptionName];

export interface NamedOption extends OptionSpec {
  name: OptionName;
}

/** The entries of the table, in the order of the help. */
export const OPTION_LIST = Object.entries(OPTIONS).map(([name, spec]) => ({ name, ...spec })) as NamedOption[];

export const INFERENCE_OPTIONS = OPTION_LIST.flatMap(({ name, inferenceOnly }) =>
  inferenceOnly ? [name as OptionsWith<{ inferenceOnly: true }>] : [],
);
