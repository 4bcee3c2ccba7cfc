import { dirname, resolve } from 'node:path';
import picomatch from 'picomatch';
import * as z from 'zod';
import { checked } from '../config/pipeline/pipeline.js';
import { pipelineSchema } from '../config/pipeline/pipeline-schema.js';
import { oneOrMore, section } from '../config/schema-parts.js';
import { readYaml } from '../config/yaml/yaml-file.js';
import type { Route, RouteRule } from './options.js';

const { name: _name, tables: _tables, where: _where, identity: _identity, ...settings } = pipelineSchema.shape;
const name = z.string().min(1);

const rule = section({
  match: oneOrMore(name),
  pipeline: name.optional(),
  table: name.optional(),
  key: oneOrMore(name).optional(),
  schema: name.optional(),
  ...settings,
});

const NO_INFERENCE: Route = {
  table: undefined,
  key: undefined,
  schema: undefined,
  evolve: undefined,
  sourceColumn: undefined,
};

/** Reads a file of rules. What a rule does not say comes from `shared`. */
export async function readRules(path: string, shared: Route): Promise<RouteRule[]> {
  const file = await readYaml(resolve(path));
  const { rules } = await file.compile((written) => checked(section({ rules: z.array(rule).min(1) }), written));
  return rules.map(({ match, ...own }) => {
    // A name without a slash or a dot is that of a bundled pipeline.
    if (own.pipeline && /[/.]/.test(own.pipeline)) own.pipeline = resolve(dirname(path), own.pipeline);
    const isInferred = (own.table ?? own.key ?? own.schema) !== undefined;
    const overruled = own.pipeline ? NO_INFERENCE : isInferred ? { pipeline: undefined } : {};
    return { matches: picomatch(match), route: { ...shared, ...overruled, ...own } };
  });
}
