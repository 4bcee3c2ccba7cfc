// npm run reference: writes what is generated from the code. With --check it fails if that is stale instead.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';
import { createProgram } from '../dist/cli/program.js';
import { ERROR_CODES } from '../dist/core/errors.js';
import { METRICS } from '../dist/telemetry/metric-table.js';
import { pipelineJsonSchema } from './json-schema.js';

const cell = (text) => text.replace(/[|*_<]/g, '\\$&');
const code = (text) => `\`${text.replaceAll('|', '\\|')}\``;
const table = (heads, rows) => [heads, heads.map(() => '-'), ...rows].map((row) => `| ${row.join(' | ')} |`).join('\n');

function optionRow(option) {
  const choices = option.argChoices ? `${option.argChoices.map(code).join(', ')}. ` : '';
  const preset =
    option.defaultValue === undefined ? '' : ` (default: ${option.defaultValueDescription ?? option.defaultValue})`;
  return [code(option.flags), choices + cell(option.description + preset)];
}

/** An option that `load` has too is described there, and only named under the other commands. */
function commandSection(command, name, ofLoad) {
  const rows = command.options.filter(({ hidden }) => !hidden).map(optionRow);
  const isShared = (row) => name !== 'load' && ofLoad.includes(row.join());
  const [shared, own] = [rows.filter(isShared), rows.filter((row) => !isShared(row))];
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
  const ofLoad = commands[0][0].options.map((option) => optionRow(option).join());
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
    ...commands.flatMap(([command, name]) => commandSection(command, name, ofLoad)),
    '## Error codes',
    'The kind says what follows: `config` stops with exit status 2, `record` sets one record aside, `transient` is\nretried, `input` fails the file, and `fatal` fails the run.',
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
