/** The file of `watch --rules`, which chooses the options of each load by the name of the file. */
import { dirname, resolve } from 'node:path';
import picomatch from 'picomatch';
import * as z from 'zod';
import { pipelineOptionKeys, ruleOptionKeys, withResolvedPaths } from '../config/option-keys.js';
import { INFERENCE_OPTIONS } from '../config/options.js';
import { parseWithSchema } from '../config/pipeline/pipeline.js';
import { readPipeline } from '../config/pipeline/pipeline-file.js';
import { oneOrMore, section } from '../config/schema-parts.js';
import { readYaml } from '../config/yaml/yaml-file.js';
import type { Route, RouteRule } from './options.js';

const ruleSchema = section({ match: oneOrMore(z.string().min(1)), ...ruleOptionKeys, ...pipelineOptionKeys });
const rulesSchema = section({ rules: z.array(ruleSchema).min(1) });

/** Reads a file of rules. An option that a rule does not set comes from `shared`, the command line. */
export async function readRules(path: string, shared: Route): Promise<RouteRule[]> {
  const file = await readYaml(resolve(path));
  const { rules } = await file.compile((written) => parseWithSchema(rulesSchema, written));
  const folder = dirname(path);
  const isShort = shared.pipeline !== undefined && !(await readPipeline(shared.pipeline)).mapping;
  return rules.map(({ match, ...written }) => {
    const own = withResolvedPaths(written, folder);
    // A name without a slash or a dot is the name of a bundled pipeline.
    if (own.pipeline && /[/.]/.test(own.pipeline)) own.pipeline = resolve(folder, own.pipeline);
    const limits = { ...shared.limits, ...own.limits };
    return { matches: picomatch(match), route: { ...withoutConflicts(shared, own, isShort), ...own, limits } };
  });
}

/**
 * A rule's pipeline replaces the shared options of inference. A rule's options of inference replace the shared pipeline,
 * unless that is a short one.
 */
function withoutConflicts(shared: Route, own: Route, isSharedShort: boolean): Route {
  if (own.pipeline) return { ...shared, ...Object.fromEntries(INFERENCE_OPTIONS.map((name) => [name, undefined])) };
  const steersInference = INFERENCE_OPTIONS.some((name) => name in own);
  return steersInference && !isSharedShort ? { ...shared, pipeline: undefined } : shared;
}
