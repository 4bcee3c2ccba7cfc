// The JSON Schema of pipeline files: the structure from their zod schema, and the descriptions from their manual page.
import { readFileSync } from 'node:fs';
import { toJSONSchema } from 'zod';
import { pipelineSchema } from '../dist/config/pipeline/pipeline-schema.js';
import { WRITTEN_AS } from '../dist/config/schema-parts.js';

/** The section of the page for the mapping that has this key. */
const SECTIONS = { tables: 'Top level', columns: 'Tables', extract: 'Cleaning', equals: 'Filters', path: 'Columns' };

/** The text in the second column of the table row that starts with the key. */
function meaningOf(key, text) {
  const rows = text.split('\n').map((line) => line.split('|').map((cell) => cell.trim()));
  const row = rows.find(([, keys]) => new RegExp(`\`${key}[:\`]`).test(keys ?? ''));
  return row?.[2].replace(/\[([^\]]+)\]\([^)]+\)/g, '$1');
}

export function pipelineJsonSchema() {
  const sections = readFileSync('docs/pipelines.md', 'utf8').split('\n## ');
  const section = (title) => sections.find((text) => text.startsWith(title)) ?? '';
  const describe = (node) => {
    if (typeof node !== 'object' || node === null) return;
    Object.values(node).forEach(describe);
    const own = node.type === 'object' && Object.keys(SECTIONS).find((key) => node.properties?.[key]);
    for (const [key, property] of Object.entries(own ? node.properties : {})) {
      property.description = meaningOf(key, section(SECTIONS[own])) ?? meaningOf(key, section('Columns'));
    }
  };
  const override = ({ zodSchema, jsonSchema }) => {
    const widened = WRITTEN_AS.get(zodSchema)?.({ ...jsonSchema });
    if (!widened) return;
    for (const key of Object.keys(jsonSchema)) delete jsonSchema[key];
    Object.assign(jsonSchema, widened);
  };
  const schema = toJSONSchema(pipelineSchema, { target: 'draft-7', io: 'input', reused: 'ref', override });
  describe(schema);
  return { title: 'An etl-stream pipeline', ...schema };
}
