import { Document, isMap, visit } from 'yaml';
import type { PipelineSpec } from '../../config/pipeline/pipeline-schema.js';
import { EtlError, formatCount } from '../../core/errors.js';
import { primaryKeyOf } from '../../core/schema.js';
import { dialectFor } from '../../db/registry.js';
import { type ColumnReport, inspect, type Inspection, type TableReport } from '../../engine/index.js';
import { ddlOf } from '../../sinks/sql/schema/ddl.js';
import { foreignKeysOf } from '../../sinks/sql/schema/definitions.js';
import { print } from '../../sinks/standard-output.js';
import { formatTable, jsonLine, printable } from '../../telemetry/text.js';
import { type LoadFlags, toLoadOptions } from './load-options.js';
import { say } from '../output.js';
import { inputsOf } from './load.js';

export interface InspectFlags extends LoadFlags {
  ddl?: keyof typeof DIALECTS;
  mermaid?: boolean;
  yaml?: boolean;
}

/** Targets that name a dialect. Nothing connects to them. */
const DIALECTS = {
  mysql: 'mysql://localhost/ddl',
  mariadb: 'mariadb://localhost/ddl',
  postgres: 'postgres://localhost/ddl',
  duckdb: 'ddl.duckdb',
};

/** The options that say how to read the input, and that a pipeline file can hold too. */
const READING = [
  'encoding',
  'format',
  'jsonLayout',
  'separator',
  'quote',
  'escape',
  'header',
  'skipLines',
  'comment',
  'nullValue',
  'trim',
  'trailingSeparator',
] as const;

export async function inspectCommand(paths: string[], flags: InspectFlags): Promise<void> {
  // A pipeline file maps what it names and nothing else, so it could not fill a column of rescued fields.
  const evolve = flags.yaml ? undefined : flags.evolve;
  const found = await inspect({ ...toLoadOptions(flags), evolve, inputs: inputsOf(paths), onNotice: say });
  await print([`${(await render(found, flags)).trimEnd()}\n`]);
}

async function render(found: Inspection, flags: InspectFlags): Promise<string> {
  if (flags.json) {
    const tables = found.tables.map(({ schema: { name }, rows, columns, candidateKeys }) => {
      const fields = columns.map(({ name, type, path, filled, examples }) => ({ name, type, path, filled, examples }));
      return { name, rows, columns: fields, candidateKeys };
    });
    return jsonLine({ ...found, tables, spec: undefined });
  }
  if (flags.ddl) {
    const statements = ddlOf(
      await dialectFor(DIALECTS[flags.ddl]),
      found.tables.map(({ schema }) => schema),
    );
    return statements.map((statement) => `${statement};\n`).join('\n');
  }
  if (flags.mermaid) return ['erDiagram', ...found.tables.flatMap(entity)].join('\n');
  if (!flags.yaml) return [overview(found), ...found.tables.flatMap(listing)].join('\n');
  if (!found.spec) throw new EtlError('ETL_USAGE', '--yaml writes a pipeline, and one is given already.');
  return pipelineYaml(found.spec, flags);
}

function overview({ source, description, records, rejected, complete }: Inspection): string {
  const extent = complete
    ? `It has ${formatCount(records)} records`
    : `Its first ${formatCount(records)} records were sampled`;
  return printable(
    `${source} is ${description}. ${extent}${rejected > 0 ? `, of which ${formatCount(rejected)} would be rejected` : ''}.`,
  );
}

function listing({ schema, rows, columns, candidateKeys }: TableReport): string[] {
  const example = (value: string): string =>
    (value.length > 24 ? `${value.slice(0, 23)}…` : value).replace(/\s+/g, ' ');
  const origin = ({ path, reference }: ColumnReport): string =>
    reference ? `→ ${reference.table}` : path === '' ? '.' : (path ?? '');
  const lines = columns.map((column) => [
    column.name,
    typeOf(column),
    `${Math.floor(100 * column.filled)}%`,
    origin(column),
    column.examples.map(example).join(', '),
  ]);
  const keys = schema.main ? [`  Candidate keys: ${candidateKeys.join(', ') || 'none'}`] : [];
  const table = formatTable([['column', 'type', 'filled', 'from', 'examples'], ...lines]).map((line) => `  ${line}`);
  return ['', printable(`${schema.name} (${formatCount(rows)} rows)`), ...table, ...keys];
}

function typeOf({ type, list }: ColumnReport): string {
  return list ? `${type}[]` : type;
}

function entity({ schema, columns }: TableReport): string[] {
  const word = (name: string): string => name.replace(/[^\p{L}\p{N}\p{M}_]/gu, '_');
  const mark = ({ name, reference }: ColumnReport): string =>
    primaryKeyOf(schema).includes(name) ? ' PK' : reference ? ' FK' : '';
  const keys = foreignKeysOf(schema).filter((key) => key.columns[0] !== '_root_id');
  return [
    `  ${word(schema.name)} {`,
    ...columns.map((column) => `    ${typeOf(column)} ${word(column.name)}${mark(column)}`),
    '  }',
    ...keys.map((key) => `  ${word(key.parent)} ||--o{ ${word(schema.name)} : "${word(key.columns[0])}"`),
  ];
}

function pipelineYaml({ record, tables }: PipelineSpec, flags: InspectFlags): string {
  const reading = Object.fromEntries(READING.map((name) => [name, flags[name]]));
  if (record?.length === 1) for (const table of Object.values(tables)) delete table.record;
  // Through JSON, to drop what is undefined or the default, to write a list of one as that one, and to keep `${` as text.
  const plain = JSON.parse(JSON.stringify({ record, ...reading, tables }), (key, value: unknown) => {
    if (typeof value === 'string')
      return key === 'keep' && value === 'last' ? undefined : value.replaceAll('${', () => '$${');
    return Array.isArray(value) && value.length === 1 ? value[0] : value;
  }) as unknown;
  const document = new Document(plain);
  visit(document, {
    // A column is the fifth mapping from the top, and reads best on one line.
    Map: (_, map, path) => void (map.flow = path.filter(isMap).length >= 4),
  });
  return document.toString({ lineWidth: 0 });
}
