import { Document, isMap, visit } from 'yaml';
import { OPTION_LIST } from '../../config/options.js';
import type { PipelineSpec } from '../../config/pipeline/pipeline-schema.js';
import { EtlError, formatCount } from '../../core/errors.js';
import { primaryKeyOf } from '../../core/schema.js';
import { dialectNamed } from '../../db/registry.js';
import { type ColumnReport, inspect, type Inspection, type TableReport } from '../../engine/index.js';
import { foreignKeysOf } from '../../sinks/sql/schema/definitions.js';
import { ddlOf } from '../../sinks/sql/schema/full-ddl.js';
import { formatTable, jsonLine, printable } from '../../telemetry/text.js';
import { type LoadFlags, toLoadOptions } from '../options/load-flags.js';
import { print, say } from '../output.js';
import { inputsOf } from './load.js';

export interface InspectFlags extends LoadFlags {
  ddl?: string;
  mermaid?: boolean;
  yaml?: boolean;
}

const MAX_EXAMPLE_LENGTH = 24;
/** The mappings around a column: the file, `tables`, the table and `columns`. */
const COLUMN_DEPTH = 4;

export async function inspectCommand(paths: string[], flags: InspectFlags): Promise<void> {
  // --yaml ignores --evolve: a pipeline maps only the fields that it names, so it could not fill a rescue column.
  const evolve = flags.yaml ? undefined : flags.evolve;
  const inspection = await inspect({ ...toLoadOptions(flags), evolve, inputs: inputsOf(paths), onNotice: say });
  await print([`${(await render(inspection, flags)).trimEnd()}\n`]);
}

async function render(inspection: Inspection, flags: InspectFlags): Promise<string> {
  if (flags.json) {
    const tables = inspection.tables.map(({ schema: { name }, rows, columns, candidateKeys }) => {
      const fields = columns.map(({ name, type, path, filled, examples }) => ({ name, type, path, filled, examples }));
      return { name, rows, columns: fields, candidateKeys };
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
  if (!flags.yaml) return [overview(inspection), ...inspection.tables.flatMap(describeTable)].join('\n');
  if (!inspection.spec) throw new EtlError('ETL_USAGE', '--yaml writes a pipeline, and one is given already.');
  return pipelineYaml(inspection.spec, flags);
}

function overview({ source, description, records, rejected, complete }: Inspection): string {
  const extent = complete
    ? `It has ${formatCount(records)} records`
    : `Its first ${formatCount(records)} records were sampled`;
  const rejects = rejected > 0 ? `, of which ${formatCount(rejected)} would be rejected` : '';
  return printable(`${source} is ${description}. ${extent}${rejects}.`);
}

function describeTable({ schema, rows, columns, candidateKeys }: TableReport): string[] {
  const example = (value: string): string =>
    (value.length > MAX_EXAMPLE_LENGTH ? `${value.slice(0, MAX_EXAMPLE_LENGTH - 1)}…` : value).replace(/\s+/g, ' ');
  const origin = ({ path, reference }: ColumnReport): string => {
    if (reference) return `→ ${reference.table}`;
    return path === '' ? '.' : (path ?? '');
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
  return ['', printable(`${schema.name} (${formatCount(rows)} rows)`), ...table, ...keys];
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

function pipelineYaml({ record, tables, ...reading }: PipelineSpec, flags: InspectFlags): string {
  if (record?.length === 1) for (const table of Object.values(tables)) delete table.record;
  // The trip through JSON drops the keys that are undefined.
  const json = JSON.stringify({ record, ...reading, ...optionsForPipeline(flags), tables });
  const document = new Document(JSON.parse(json, shortestForm));
  visit(document, {
    Map(_, map, path) {
      // A column reads best on one line.
      map.flow = path.filter(isMap).length >= COLUMN_DEPTH;
    },
  });
  return document.toString({ lineWidth: 0 });
}

/**
 * The given flags that a pipeline can hold as keys. `record` comes from the inferred pipeline instead. A path is left
 * out, because it would have to be relative to a file whose folder is not known.
 */
function optionsForPipeline(flags: InspectFlags): Record<string, unknown> {
  const options: Record<string, unknown> = toLoadOptions(flags);
  const keys = OPTION_LIST.filter(
    ({ name, type, keyIn }) => keyIn === 'pipelines' && name !== 'record' && type.kind !== 'location',
  ).map(({ name, parent }) => parent ?? name);
  return Object.fromEntries(keys.filter((key) => options[key] !== undefined).map((key) => [key, options[key]]));
}

/** Drops the default `keep`, unwraps a list of one item, and escapes `${` so that it is not read as a variable. */
function shortestForm(key: string, value: unknown): unknown {
  if (key === 'keep' && value === 'last') return undefined;
  if (typeof value === 'string') return value.replaceAll('${', () => '$${');
  return Array.isArray(value) && value.length === 1 ? value[0] : value;
}
