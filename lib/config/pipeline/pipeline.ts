import * as z from 'zod';
import { quoteValue } from '../../core/errors.js';
import { nearest } from '../../core/suggest.js';
import type { CleanStep, Mapping } from '../../mapping/mapping.js';
import { checkAt, ConfigError, throwWithoutLine } from '../config-error.js';
import { parseDeclaredTypes } from '../declared-types.js';
import { withResolvedPaths } from '../option-keys.js';
import { type GivenSettings, mergeLimits, type Settings } from '../settings.js';
import { compileOverrides } from './compile-overrides.js';
import { TableCompiler } from './compile-tables.js';
import { ValueCompiler } from './compile-values.js';
import { pipelineSchema, steps } from './pipeline-schema.js';
import { shortPipelineSchema } from './short-pipeline-schema.js';

type WrittenSettings = Partial<Omit<Settings, 'limits'>> & Pick<GivenSettings, 'limits'>;

export interface Pipeline {
  name: string;
  /** The bundled name or the absolute path, by which a replay reads the pipeline again. */
  file?: string;
  mapping: Mapping;
  /** The options that the pipeline sets. The caller's options take precedence. */
  settings: Partial<Settings>;
}

/** A pipeline without tables. It only gives settings to an inferred load. */
export interface ShortPipeline {
  mapping?: undefined;
  settings: Partial<Settings>;
}

/** Checks a pipeline and compiles it. Throws a ConfigError. Modules and other paths are relative to `folder`. */
export async function compilePipeline(
  written: unknown,
  defaultName: string,
  folder: string,
): Promise<Pipeline | ShortPipeline> {
  if (isShort(written)) return compileShortPipeline(written, folder);
  const spec = parseWithSchema(pipelineSchema, written);
  const { name = defaultName, where, tables: _tables, identity: _identity, ...options } = spec;
  const settings = settingsOf(options, folder);
  const values = new ValueCompiler(folder);
  const mapping = { where: values.conditions(where, ['where']), tables: new TableCompiler(spec, values).all() };
  await values.loadFunctions();
  return { name, mapping, settings };
}

/** Whether a pipeline has none of the keys that only a whole one may have. Refuses a mixture of both forms. */
function isShort(written: unknown): boolean {
  if (typeof written !== 'object' || written === null) return false;
  const keys = Object.entries(written).flatMap(([key, value]) => (value === undefined ? [] : key));
  const onlyIn = (own: object, other: object): string | undefined =>
    keys.find((key) => Object.hasOwn(own, key) && !Object.hasOwn(other, key));
  const wholeKey = onlyIn(pipelineSchema.shape, shortPipelineSchema.shape);
  const shortKey = onlyIn(shortPipelineSchema.shape, pipelineSchema.shape);
  if (wholeKey === undefined) return !Object.entries(written).some(isMistypedTables);
  if (shortKey === undefined) return false;
  if (keys.includes('tables')) {
    throw new ConfigError([shortKey], 'this key adjusts inferred tables.', 'Take it out, or take out tables.');
  }
  throw new ConfigError([wholeKey], 'this key needs tables.', 'Take it out, or write the whole pipeline.');
}

function isMistypedTables([key, value]: [string, unknown]): boolean {
  if (key === 'table') return typeof value === 'object' && value !== null;
  return nearest(key, ['tables', ...Object.keys(shortPipelineSchema.shape)]) === 'tables';
}

function compileShortPipeline(written: unknown, folder: string): ShortPipeline {
  const { rename, types, drop, json, lists, entities, ...options } = parseWithSchema(shortPipelineSchema, written);
  checkAt(['schema'], () => options.schema && parseDeclaredTypes(options.schema));
  const overrides = compileOverrides({ rename, types, drop, json, lists, entities });
  return { settings: { ...settingsOf(options, folder), overrides } };
}

function settingsOf({ limits, ...options }: WrittenSettings, folder: string): Partial<Settings> {
  return { ...withResolvedPaths(options, folder), ...(limits && { limits: mergeLimits(limits) }) };
}

/** Checks and compiles the argument of `cleanRecords`: the cleaning steps of each field. */
export async function compileSteps(written: unknown): Promise<[field: string, steps: CleanStep[]][]> {
  try {
    const values = new ValueCompiler('.');
    const fields = Object.entries(parseWithSchema(z.record(z.string(), steps), written));
    const compiled = fields.map(([field, clean]): [string, CleanStep[]] => [field, values.steps(clean, [field])]);
    await values.loadFunctions();
    return compiled;
  } catch (error) {
    return throwWithoutLine(error);
  }
}

/** Validates the content of a file against a schema, and returns the parsed value. Throws a ConfigError. */
export function parseWithSchema<Spec>(schema: z.ZodType<Spec>, written: unknown): Spec {
  const { data, error } = schema.safeParse(written, { reportInput: true });
  // A mistyped key causes two issues, an unknown key and a missing key. The unknown key is the more helpful to report.
  if (error) throw issueToError(error.issues.find(({ code }) => code === 'unrecognized_keys') ?? error.issues[0]);
  return data;
}

function describeInput(input: unknown): string {
  if (typeof input === 'string') return quoteValue(input);
  if (input === null || typeof input !== 'object') return String(input);
  return Array.isArray(input) ? 'a list' : 'a mapping';
}

function issueToError(issue: z.core.$ZodIssue): ConfigError {
  if (issue.code === 'invalid_type') {
    const kinds: Record<string, string> = {
      object: 'a mapping',
      record: 'a mapping',
      array: 'a list',
      string: 'a text',
      int: 'a whole number',
      boolean: 'true or false',
    };
    const expected = kinds[issue.expected] ?? `a ${issue.expected}`;
    if (issue.input === undefined)
      return new ConfigError(issue.path, 'this key is missing.', `Add it, as ${expected}.`);
    const hint =
      issue.expected === 'string' ? 'Give it one, in quotes if it is null or has { [ or : in it.' : undefined;
    return new ConfigError(issue.path, `${expected} is needed here, not ${describeInput(issue.input)}.`, hint);
  }
  if (issue.code === 'too_small') {
    return new ConfigError(
      issue.path,
      issue.origin === 'number' ? `it must be ${issue.minimum} or more.` : 'it is empty.',
    );
  }
  // Our schemas put a hint on the second line of a message.
  const [reason, hint] = issue.message.split('\n');
  return new ConfigError(
    issue.code === 'unrecognized_keys' ? [...issue.path, issue.keys[0]] : issue.path,
    reason,
    hint,
  );
}
