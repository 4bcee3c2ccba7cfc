// The JSON Schema of pipeline files. The structure comes from their zod schema. The descriptions of the options come
// from the table of options, and those of the other keys from docs/pipelines.md.
import { readFileSync } from 'node:fs';
import { toJSONSchema } from 'zod';
import { OPTION_LIST } from '../dist/config/options.js';
import { pipelineSchema } from '../dist/config/pipeline/pipeline-schema.js';
import { fieldKeys, shortPipelineSchema } from '../dist/config/pipeline/short-pipeline-schema.js';
import { WRITTEN_AS } from '../dist/config/schema-parts.js';

/** Each kind of mapping is recognised by one of its keys, and is described in this section of the page. */
const SECTIONS = { tables: 'Top level', columns: 'Tables', extract: 'Cleaning', equals: 'Filters', path: 'Columns' };

/** The text in the second column of the table row that starts with the key. */
function meaningOf(key, text) {
  const rows = text.split('\n').map((line) => line.split('|').map((cell) => cell.trim()));
  const row = rows.find(([, keys]) => new RegExp(`\`${key}[:\`]`).test(keys ?? ''));
  return row?.[2].replace(/\[([^\]]+)\]\([^)]+\)/g, '$1');
}

function describeFromManual(schema) {
  const sections = readFileSync('docs/pipelines.md', 'utf8').split('\n## ');
  const section = (title) => sections.find((text) => text.startsWith(title)) ?? '';
  const describe = (node) => {
    if (typeof node !== 'object' || node === null) return;
    Object.values(node).forEach(describe);
    const marker = node.type === 'object' && Object.keys(SECTIONS).find((key) => node.properties?.[key]);
    if (!marker) return;
    for (const [key, property] of Object.entries(node.properties)) {
      property.description = meaningOf(key, section(SECTIONS[marker])) ?? meaningOf(key, section('Columns'));
    }
  };
  describe(schema);
}

function describeShortKeys({ properties }) {
  const manual = readFileSync('docs/adjusting.md', 'utf8');
  for (const key of Object.keys(fieldKeys)) properties[key].description = meaningOf(key, manual);
}

function describeOptions(schema) {
  for (const { name, parent, help } of OPTION_LIST) {
    const { properties } = parent ? schema.properties[parent] : schema;
    if (properties[name]) properties[name].description = help.replace(/^./, (letter) => letter.toUpperCase());
  }
}

/** Replaces the schema of a value with the schema of all the forms in which it may be written. */
function widen({ zodSchema, jsonSchema }) {
  const widened = WRITTEN_AS.get(zodSchema)?.({ ...jsonSchema });
  if (!widened) return;
  for (const key of Object.keys(jsonSchema)) delete jsonSchema[key];
  Object.assign(jsonSchema, widened);
}

export function pipelineJsonSchema() {
  const bothForms = pipelineSchema.extend(shortPipelineSchema.shape).partial({ tables: true });
  const schema = toJSONSchema(bothForms, { target: 'draft-7', io: 'input', reused: 'ref', override: widen });
  describeFromManual(schema);
  describeShortKeys(schema);
  describeOptions(schema);
  const wholeKeys = Object.keys(pipelineSchema.shape);
  const needsTables = wholeKeys.filter((key) => key !== 'tables' && !(key in shortPipelineSchema.shape));
  const dependencies = {
    ...Object.fromEntries(needsTables.map((key) => [key, ['tables']])),
    tables: { propertyNames: { enum: wholeKeys } },
  };
  return { title: 'An etl-stream pipeline', ...schema, dependencies };
}
