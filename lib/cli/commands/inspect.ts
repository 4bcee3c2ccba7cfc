import { EtlError, formatCount } from '../../core/errors.js';
import { primaryKeyOf } from '../../core/schema.js';
import { dialectNamed } from '../../db/registry.js';
import { type ColumnReport, inspect, type Inspection, type TableReport } from '../../engine/index.js';
import { foreignKeysOf } from '../../sinks/sql/schema/definitions.js';
import { ddlOf } from '../../sinks/sql/schema/full-ddl.js';
import { formatTable, jsonLine, printable } from '../../telemetry/text.js';
import { type LoadFlags, toLoadOptions } from '../options/load-flags.js';
import { print, say } from '../output.js';
import { pipelineYaml } from './inspect-yaml.js';
import { inputsOf } from './load.js';

export interface InspectFlags extends LoadFlags {
  ddl?: string;
  mermaid?: boolean;
  yaml?: boolean;
}

const MAX_EXAMPLE_LENGTH = 24;

export async function inspectCommand(paths: string[], flags: InspectFlags): Promise<void> {
  // --yaml ignores --evolve: a pipeline maps only the fields that it names, so it could not fill a rescue column.
  const evolve = flags.yaml ? undefined : flags.evolve;
  const isReport = !(flags.json || flags.ddl || flags.mermaid || flags.yaml);
  // The report lists the guesses itself.
  const onGuess = isReport ? (): void => {} : say;
  const inspection = await inspect({
    ...toLoadOptions(flags),
    evolve,
    inputs: inputsOf(paths),
    onNotice: say,
    onGuess,
    reservedColumns: flags.ddl ? (await dialectNamed(flags.ddl)).reservedColumns : undefined,
  });
  await print([`${(await render(inspection, flags)).trimEnd()}\n`]);
}

async function render(inspection: Inspection, flags: InspectFlags): Promise<string> {
  if (flags.json) {
    const tables = inspection.tables.map(({ schema: { name }, rows, columns, candidateKeys, field }) => {
      return { name, rows, columns: columns.map(columnAsJson), candidateKeys, field };
    });
    return jsonLine({ ...inspection, tables, spec: undefined });
  }
  if (flags.ddl) {
    const statements = ddlOf(
      await dialectNamed(flags.ddl),
      inspection.tables.map(({ schema }) => schema),
    );
    return statements.map((statement) => `${statement};\n`).join('\n');
  }
  if (flags.mermaid) return ['erDiagram', ...inspection.tables.flatMap(mermaidEntity)].join('\n');
  if (!flags.yaml) return reportOf(inspection);
  if (!inspection.spec) throw new EtlError('ETL_USAGE', '--yaml writes a pipeline, and one is given already.');
  return pipelineYaml(inspection, await givenOptions(flags));
}

/** The flags, over the options that a short pipeline sets. Its targets are left out, as they may have passwords. */
async function givenOptions(flags: InspectFlags): Promise<Record<string, unknown>> {
  if (flags.pipeline === undefined) return toLoadOptions(flags);
  const { settings } = await (await import('../../config/pipeline/pipeline-file.js')).readPipeline(flags.pipeline);
  return { ...settings, to: undefined, ...toLoadOptions(flags) };
}

function columnAsJson({ name, type, path, filled, examples, field }: ColumnReport): Partial<ColumnReport> {
  return { name, type, path, filled, examples, field };
}

function reportOf(inspection: Inspection): string {
  const { tables, guesses, notStored } = inspection;
  const list = (heading: string, lines: string[]): string[] =>
    lines.length > 0 ? ['', heading, ...lines.map((line) => `  ${printable(line)}`)] : [];
  return [
    overview(inspection),
    ...tables.flatMap(describeTable),
    ...list('Guesses', guesses),
    ...list('Not stored', notStored),
  ].join('\n');
}

function overview({ source, description, records, rejected, complete }: Inspection): string {
  const extent = complete
    ? `It has ${formatCount(records)} records`
    : `Its first ${formatCount(records)} records were sampled`;
  const rejects = rejected > 0 ? `, of which ${formatCount(rejected)} would be rejected` : '';
  return printable(`${source} is ${description}. ${extent}${rejects}.`);
}

function describeTable({ schema, field, rows, columns, candidateKeys }: TableReport): string[] {
  const example = (value: string): string =>
    (value.length > MAX_EXAMPLE_LENGTH ? `${value.slice(0, MAX_EXAMPLE_LENGTH - 1)}…` : value).replace(/\s+/g, ' ');
  const origin = ({ path, field, reference }: ColumnReport): string => {
    if (reference) return `→ ${reference.table}`;
    return field ?? (path === '' ? '.' : (path ?? ''));
  };
  const lines = columns.map((column) => [
    column.name,
    typeOf(column),
    `${Math.floor(100 * column.filled)}%`,
    origin(column),
    column.examples.map(example).join(', '),
  ]);
  const keys = schema.main ? [`  Candidate keys: ${candidateKeys.join(', ') || 'none'}`] : [];
  const table = formatTable([['column', 'type', 'filled', 'from', 'examples'], ...lines]).map((line) => `  ${line}`);
  return [
    '',
    printable(`${schema.name} (${formatCount(rows)} ${rows === 1 ? 'row' : 'rows'})${field ? ` from ${field}` : ''}`),
    ...table,
    ...keys,
  ];
}

function typeOf({ type, list }: ColumnReport): string {
  return list ? `${type}[]` : type;
}

function mermaidEntity({ schema, columns }: TableReport): string[] {
  const word = (name: string): string => name.replace(/[^\p{L}\p{N}\p{M}_]/gu, '_');
  const keyMark = ({ name, reference }: ColumnReport): string => {
    if (primaryKeyOf(schema).includes(name)) return ' PK';
    return reference ? ' FK' : '';
  };
  const keys = foreignKeysOf(schema).filter((key) => key.columns[0] !== '_root_id');
  return [
    `  ${word(schema.name)} {`,
    ...columns.map((column) => `    ${typeOf(column)} ${word(column.name)}${keyMark(column)}`),
    '  }',
    ...keys.map((key) => `  ${word(key.parent)} ||--o{ ${word(schema.name)} : "${word(key.columns[0])}"`),
  ];
}
