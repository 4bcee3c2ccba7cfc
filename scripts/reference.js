// npm run reference: generates docs/reference.md and pipeline.schema.json. With --check, fails if they are stale.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';
import { createProgram } from '../dist/cli/program.js';
import { inferenceOptionKeys } from '../dist/config/option-keys.js';
import { describeDefault } from '../dist/config/option-types.js';
import { OPTION_LIST } from '../dist/config/options.js';
import { ERROR_CODES } from '../dist/core/errors.js';
import { METRICS } from '../dist/telemetry/metric-table.js';
import { pipelineJsonSchema } from './json-schema.js';

const cell = (text) => text.replace(/[|*_<]/g, '\\$&');
const code = (text) => `\`${text.replaceAll('|', '\\|')}\``;
const table = (heads, rows) => [heads, heads.map(() => '-'), ...rows].map((row) => `| ${row.join(' | ')} |`).join('\n');

function optionRow(option) {
  const choices = option.argChoices ? `${option.argChoices.map(code).join(', ')}. ` : '';
  const defaultNote =
    option.defaultValue === undefined ? '' : ` (default: ${option.defaultValueDescription ?? option.defaultValue})`;
  return [code(option.flags), choices + cell(option.description + defaultNote)];
}

/** The names that an option of the table has outside the command line. */
function keyRow(option) {
  const { name, parent, flag, keyIn } = option;
  const inShortPipelines = keyIn === 'rules' ? 'Short pipelines and rules' : 'Short pipelines';
  const files =
    name in inferenceOptionKeys
      ? inShortPipelines
      : ({ pipelines: 'Pipelines and rules', rules: 'Rules' }[keyIn] ?? '');
  const defaultValue = describeDefault(option) ?? String(option.default ?? '');
  return [code(parent ? `${parent}.${name}` : name), code(flag.split(' ')[0]), files, cell(defaultValue)];
}

/** A flag that `load` has too is described under `load`, and only named under the other commands. */
function commandSection(command, name, loadRows) {
  const rows = command.options.filter(({ hidden }) => !hidden).map(optionRow);
  const isShared = (row) => name !== 'load' && loadRows.includes(row.join());
  const shared = rows.filter(isShared);
  const own = rows.filter((row) => !isShared(row));
  return [
    `### ${name}`,
    `    etl-stream ${name} ${command.usage()}`,
    `${command.description().replace(/^./, (letter) => letter.toUpperCase())}.`,
    own.length > 0 && table(['Option', 'Meaning'], own),
    shared.length > 0 && `As for \`load\`: ${shared.map(([flags]) => flags.replace(/ [<[].*/, '`')).join(', ')}.`,
  ].filter(Boolean);
}

function reference() {
  const program = createProgram();
  const commands = program.commands.flatMap((command) =>
    command.commands.length > 0
      ? command.commands.map((inner) => [inner, `${command.name()} ${inner.name()}`])
      : [[command, command.name()]],
  );
  const load = program.commands.find((command) => command.name() === 'load');
  const loadRows = load.options.map((option) => optionRow(option).join());
  const errors = Object.entries(ERROR_CODES).map(([name, [kind, meaning]]) => [code(name), kind, meaning]);
  const metrics = Object.values(METRICS).map(({ name, type, labels, help }) => [
    code(name),
    type,
    labels.map(code).join(', '),
    cell(help),
  ]);
  return [
    '# Reference',
    '`npm run reference` generates this page from the code.',
    '## Commands',
    'Every command takes these:',
    table(['Option', 'Meaning'], program.options.map(optionRow)),
    ...commands.flatMap(([command, name]) => commandSection(command, name, loadRows)),
    '## Options in files and in the library',
    'The [library](library.md) takes each of these [options of `load`](#load) by its name. Some are also keys of a\n[pipeline file](pipelines.md#options), of a [short pipeline](adjusting.md), or of a [rule](watch.md#rules) of `watch`.',
    table(['Name', 'Flag', 'Key in', 'Default'], OPTION_LIST.map(keyRow)),
    '## Error codes',
    'The kind says what follows: `config` stops with exit status 2, `record` rejects one record, `transient` is\nretried, `input` fails the file, and `fatal` fails the run.',
    table(['Code', 'Kind', 'Meaning'], errors),
    '## Metrics',
    "Node's usual process metrics come with these.",
    table(['Name', 'Type', 'Labels', 'Meaning'], metrics),
  ].join('\n\n');
}

const files = { 'docs/reference.md': reference(), 'pipeline.schema.json': JSON.stringify(pipelineJsonSchema()) };
for (const [path, text] of Object.entries(files)) {
  const formatted = await format(text, { ...(await resolveConfig(path)), filepath: path });
  if (!process.argv.includes('--check')) writeFileSync(path, formatted);
  else if (!existsSync(path) || readFileSync(path, 'utf8') !== formatted) {
    console.error(`${path} is stale. Run: npm run reference`);
    process.exitCode = 1;
  }
}
