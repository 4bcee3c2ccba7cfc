import { type Command, InvalidArgumentError, Option } from 'commander';
import { isErrorShare } from '../../config/settings.js';
import { ERROR_MODES, EVOLVE_MODES, WRITE_MODES } from '../../core/schema.js';
import type { LoadRequest } from '../../engine/index.js';
import { TOKENIZERS } from '../../formats/hints.js';
import { addFormatOptions } from '../options/format.js';
import { addMetricsOptions, type MetricsFlags } from '../options/metrics.js';
import { atLeast, choiceOption, collect, size } from '../options/values.js';

/** The options of a load as the command line has them. */
export interface LoadFlags extends Omit<LoadRequest, 'inputs' | 'limits'>, MetricsFlags {
  json?: boolean;
  maxRecordSize?: number;
  maxDepth?: number;
  maxEntityExpansion?: number;
}

export function addLoadOptions(command: Command): Command {
  command
    .optionsGroup('What goes where:')
    .option(
      '--to <target>',
      'mysql://..., postgres://..., mysql, postgres, NAME.duckdb, parquet:DIR, s3://..., - or null; may repeat (default: etl.duckdb)',
      collect,
    )
    .addOption(choiceOption('--write <mode>', 'default: upsert where there is a key, else append', WRITE_MODES))
    .option('--reload', 'load an input again that the target already has')
    .option('--json', 'print the summary as JSON on standard output');
  addInputOptions(command)
    .optionsGroup('Bad data:')
    .addOption(choiceOption('--on-error <mode>', 'default: quarantine', ERROR_MODES))
    .option('--max-errors <n|p%>', 'stop when more records than this are bad', errorLimit)
    .option('--bad-records-path <dir>', 'also write rejected records and files here, as JSON Lines')
    .option('--corrupt-column <name>', 'where permissive keeps the raw text (default: _corrupt_record)')
    .option('--skip-corrupt-files', 'report a truncated or corrupt file, and go on with the others')
    .optionsGroup('Tuning:')
    .option('--batch-size <n>', 'the most records in a transaction (default: 100000, or 8 MB of input)', atLeast(1))
    .option(
      '--workers <n>',
      'parsing threads; 0 parses in the main one (default: as the cores and the work allow, up to 4)',
      atLeast(0),
    )
    .option('--write-concurrency <n>', 'connections that write at once (default: 2)', atLeast(1))
    .option('--retry-seconds <n>', 'how long to keep trying a server that fails (default: 120)', atLeast(0));
  return addMetricsOptions(command);
}

export function addInspectOptions(command: Command): Command {
  const output = (option: Option): Option =>
    option.conflicts(['ddl', 'mermaid', 'yaml', 'json'].filter((name) => name !== option.name()));
  command
    .optionsGroup('What to print instead of the tables:')
    .addOption(
      output(choiceOption('--ddl <dialect>', 'CREATE TABLE statements', ['mysql', 'mariadb', 'postgres', 'duckdb'])),
    )
    .addOption(output(new Option('--mermaid', 'a Mermaid diagram')))
    .addOption(output(new Option('--yaml', 'the pipeline, to edit and give to --pipeline')))
    .addOption(output(new Option('--json', 'the tables as JSON')));
  return addInputOptions(command);
}

/** The options that decide which rows an input gives. */
function addInputOptions(command: Command): Command {
  command
    .optionsGroup('Tables (inferred unless there is a pipeline):')
    .option('--pipeline <name|file>', 'a bundled pipeline, or a YAML file')
    .option('--table <name>', "the root table (default: the record's tag, else the file's name)")
    .option('--key <column,...>', 'upsert on this key', (text) => text.split(',').map((name) => name.trim()))
    .option('--schema <types>', 'declare types, as in "a INT, b STRING, c ARRAY<INT>"')
    .option('--no-infer', 'keep every value as text')
    .addOption(
      choiceOption(
        '--evolve <mode>',
        'for data without a column (default: add; rescue for your own tables)',
        EVOLVE_MODES,
      ),
    )
    .addOption(new Option('--source-column [name]', "add a column with the input's name").preset('_source_file'))
    .optionsGroup('Reading:')
    .option('--record <tag|path>', 'the record element, or the JSON array; may repeat (default: detected)', collect)
    .option('--encoding <name>', 'the encoding, where the input does not declare it rightly')
    .option('--dtd <file>', 'a DTD that declares the entities (default: the one beside the input)')
    .addOption(choiceOption('--tokenizer <name>', 'sax or reference forces the reference tokenizer', TOKENIZERS));
  return addFormatOptions(command)
    .optionsGroup('Limits:')
    .option('--max-record-size <size>', 'default: 64MB', size)
    .option('--max-depth <n>', 'of nesting (default: 256)', atLeast(1))
    .option('--max-entity-expansion <size>', 'per record (default: 8MB)', size)
    .option('--max-columns <n>', 'inferred for one kind of record (default: 2000)', atLeast(1))
    .option('--max-tables <n>', 'inferred for one kind of record (default: 200)', atLeast(1));
}

export function toLoadOptions(flags: LoadFlags): Omit<LoadRequest, 'inputs'> {
  const { maxRecordSize: recordBytes, maxDepth: depth, maxEntityExpansion: entityExpansion, ...options } = flags;
  return { ...options, limits: { recordBytes, depth, entityExpansion } };
}

function errorLimit(text: string): LoadRequest['maxErrors'] {
  if (isErrorShare(text)) return text;
  if (/^\d+$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a number of records, or a share such as 5%.');
}
