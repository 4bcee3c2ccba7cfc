// The keys of a pipeline file with their types and choices, read from a build's pipeline.schema.json.
import { readFileSync } from 'node:fs';

/** These keys have one definition in a dozen places. What they hold is listed once, for a column. */
const SHARED = ['clean', 'concat'];
const COLUMN = '$.tables.*.columns.*';

export function pipelineKeyEntries(build) {
  const schema = JSON.parse(readFileSync(build.path('pipeline.schema.json'), 'utf8'));

  /** Entries go by path, as the names of definitions are generated. `open` ends a definition that contains itself. */
  function* walk(node, path, open) {
    if (node.$ref) {
      const definition = schema.definitions[node.$ref.split('/').at(-1)];
      if (!open.includes(definition)) yield* walk(definition, path, [...open, definition]);
    }
    for (const each of [node.allOf, node.anyOf, node.oneOf].flatMap((list) => list ?? []))
      yield* walk(each, path, open);
    const choices = node.enum ?? ('const' in node ? [node.const] : undefined);
    const accepted = choices?.map((choice) => JSON.stringify(choice)) ?? [node.type ?? []].flat();
    for (const each of accepted) yield `${path}: ${each}`;
    if ('default' in node) yield `${path}: default ${JSON.stringify(node.default)}`;
    for (const [key, value] of Object.entries(node.properties ?? {})) {
      if (!node.required?.includes(key)) yield `${path}.${key}: optional`;
      if (path === COLUMN || !SHARED.includes(key)) yield* walk(value, `${path}.${key}`, open);
    }
    if (typeof node.additionalProperties === 'object') yield* walk(node.additionalProperties, `${path}.*`, open);
    if (node.items) yield* walk(node.items, `${path}[]`, open);
  }
  return [...walk(schema, '$', [])];
}
