/** Turns the table of options into the keys of pipeline files and of the rules of `watch`. */
import { resolve } from 'node:path';
import * as z from 'zod';
import { isUrl } from '../storage/address.js';
import {
  EXPECTED_ERROR_LIMIT,
  EXPECTED_SIZE,
  type OptionType,
  type OptionValue,
  parseErrorLimit,
  parseSize,
} from './option-types.js';
import { type NamedOption, OPTION_LIST, type OptionName, type OPTIONS, type OptionsWith } from './options.js';
import { choice, flag, numberFrom, oneOrMore, orNull, orParsed, section, text, whole } from './schema-parts.js';

/** The kinds of value that a file may write in other forms than the value's own. */
interface WrittenForms {
  size: number | string;
  literal: string | number | boolean;
  names: string | readonly string[];
  targets: string | null | readonly (string | null)[];
}

type KeySchema<Type extends OptionType> = z.ZodType<
  OptionValue<Type>,
  Type['kind'] extends keyof WrittenForms ? WrittenForms[Type['kind']] : OptionValue<Type>
>;

type KeySchemas<Names extends OptionName> = {
  [Name in Names]: z.ZodOptional<KeySchema<(typeof OPTIONS)[Name]['type']>>;
};

type LimitName = OptionsWith<{ parent: 'limits' }>;

function schemaOf(type: OptionType): z.ZodType {
  switch (type.kind) {
    case 'boolean':
      return flag;
    case 'integer':
      return whole(type.min);
    case 'number':
      return numberFrom(type.min);
    case 'size':
      return orParsed(z.int().min(type.min), parseSize, EXPECTED_SIZE);
    case 'errorLimit': {
      const countOrShare = z.union([z.int().min(0), z.string()], `it must be ${EXPECTED_ERROR_LIMIT}.`);
      return orParsed(countOrShare, parseErrorLimit, EXPECTED_ERROR_LIMIT);
    }
    case 'choice':
      return choice(type.choices);
    case 'name':
    case 'location':
      return z.string().min(1);
    case 'string':
      return z.string();
    case 'literal':
      return text;
    case 'names':
      return oneOrMore(z.string().min(1));
    case 'targets':
      // YAML reads the target `null` as no value.
      return oneOrMore(orNull(z.string(), 'null'));
  }
}

function keysWhere<Names extends OptionName>(isWanted: (option: NamedOption) => boolean): KeySchemas<Names> {
  const entries = OPTION_LIST.filter(isWanted).map(({ name, type }) => [name, schemaOf(type).optional()]);
  return Object.fromEntries(entries) as KeySchemas<Names>;
}

/** The options that a pipeline file may set. A rule may set them too. */
export const pipelineOptionKeys = {
  ...keysWhere<Exclude<OptionsWith<{ keyIn: 'pipelines' }>, LimitName>>(
    ({ keyIn, parent }) => keyIn === 'pipelines' && !parent,
  ),
  limits: section(keysWhere<LimitName>(({ parent }) => parent === 'limits')).optional(),
};

/** The options that steer inference, but that a load with a whole pipeline does not refuse. */
const FURTHER_INFERENCE_OPTIONS = ['infer', 'decimalComma', 'maxColumns', 'maxTables'] as const;

/** The options that a short pipeline may set, besides those of every pipeline. */
export const inferenceOptionKeys = keysWhere<
  OptionsWith<{ inferenceOnly: true }> | (typeof FURTHER_INFERENCE_OPTIONS)[number]
>(({ name, inferenceOnly }) => inferenceOnly === true || FURTHER_INFERENCE_OPTIONS.some((each) => each === name));

/** The options that a rule may set, besides those of every pipeline. */
export const ruleOptionKeys = keysWhere<OptionsWith<{ keyIn: 'rules' }>>(({ keyIn }) => keyIn === 'rules');

/** Resolves the paths among the options that a file in `folder` has set. */
export function withResolvedPaths<Written extends object>(written: Written, folder: string): Written {
  const resolved = { ...written } as Record<string, unknown>;
  for (const { name, type } of OPTION_LIST) {
    const value = resolved[name];
    if (type.kind === 'location' && typeof value === 'string' && !isUrl(value)) resolved[name] = resolve(folder, value);
  }
  return resolved as Written;
}
