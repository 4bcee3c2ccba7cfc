/** Writes the whole pipeline that `inspect --yaml` prints. */
import { Document, isMap, visit } from 'yaml';
import { OPTION_LIST } from '../../config/options.js';
import type { PipelineSpec } from '../../config/pipeline/pipeline-schema.js';
import type { Inspection } from '../../engine/index.js';
import { printable } from '../../telemetry/text.js';

/** The mappings around a column: the file, `tables`, the table and `columns`. */
const COLUMN_DEPTH = 4;

const MAX_LISTED_FIELDS = 8;

const SHORT_FORM = [
  'This pipeline maps only the fields that it names. To change a few names or types and infer the rest,',
  'write a file without "tables" instead, such as the one line "table: NAME". See docs/adjusting.md.',
];

export function pipelineYaml({ spec, tables: reports }: Inspection, options: Record<string, unknown>): string {
  const { record, tables, ...reading } = spec!;
  // With a kind attribute, one record path still gives several kinds.
  if (record?.length === 1 && !reading.kindAttribute) for (const table of Object.values(tables)) delete table.record;
  // The trip through JSON drops the keys that are undefined.
  const json = JSON.stringify({ record, ...reading, ...optionsForPipeline(options), tables });
  const document = new Document(JSON.parse(json, shortestForm));
  visit(document, {
    Map(_, map, path) {
      // A column reads best on one line.
      map.flow = path.filter(isMap).length >= COLUMN_DEPTH;
    },
  });
  const comment = [...SHORT_FORM, ...leftOut(tables, reports)].map((line) => `# ${printable(line)}`.trimEnd());
  return [...comment, document.toString({ lineWidth: 0 })].join('\n');
}

/** Names what an inferred load would store and the pipeline does not. */
function leftOut(specs: PipelineSpec['tables'], reports: Inspection['tables']): string[] {
  const items = reports.flatMap(({ schema: { name: table }, columns, field }) => {
    if (Object.hasOwn(specs, table)) {
      const missing = columns.filter(({ enclosing, sectionIn }) => enclosing ?? sectionIn);
      return missing.map(({ name }) => `- the column ${table}.${name}`);
    }
    const fields = columns.flatMap((column) => column.field ?? []);
    const more = fields.length > MAX_LISTED_FIELDS ? ` and ${fields.length - MAX_LISTED_FIELDS} more` : '';
    return [`- the table ${table}, from ${fields.slice(0, MAX_LISTED_FIELDS).join(', ') || field}${more}`];
  });
  const heading = 'A whole pipeline has no tables for what lies outside the records, so these would NOT be stored:';
  return items.length > 0 ? ['', heading, ...items] : [];
}

/**
 * The given options that a pipeline can hold as keys. `record` comes from the inferred pipeline instead. A path is left
 * out, because it would have to be relative to a file whose folder is not known.
 */
function optionsForPipeline(given: Record<string, unknown>): Record<string, unknown> {
  const keys = OPTION_LIST.filter(
    ({ name, type, keyIn }) => keyIn === 'pipelines' && name !== 'record' && type.kind !== 'location',
  ).map(({ name, parent }) => parent ?? name);
  return Object.fromEntries(keys.filter((key) => given[key] !== undefined).map((key) => [key, given[key]]));
}

/** Drops the default `keep`, unwraps a list of one item, and escapes `${` so that it is not read as a variable. */
function shortestForm(key: string, value: unknown): unknown {
  if (key === 'keep' && value === 'last') return undefined;
  if (typeof value === 'string') return value.replaceAll('${', () => '$${');
  return Array.isArray(value) && value.length === 1 ? value[0] : value;
}
