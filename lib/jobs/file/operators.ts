/** The operators of a job: their keys, and what each does to the stack. */
import * as z from 'zod';
import { suggest } from '../../core/suggest.js';

const text = z.string({ error: ({ input }) => (input === undefined ? 'it is missing.' : 'it must be a text.') });
const nonEmptyString = text.min(1, 'it is empty.');
const stringList = z.preprocess(
  (value) => (typeof value === 'string' ? [value] : value),
  z.array(nonEmptyString, {
    error: ({ input }) => (input === undefined ? 'it is missing.' : 'it must be a list of texts.'),
  }),
);
const nonEmptyList = stringList.refine((list) => list.length > 0, 'it is empty.');
const count = text.regex(/^[1-9]\d{0,5}$/, 'it must be a whole number from 1 up.').transform(Number);
const pairs = z.map(text, nonEmptyString, { error: 'it must be an object, such as { old = "new" }.' });

/** A list of `{ key, value }`, or one object that holds all the options. */
const options = z
  .preprocess(
    (value) =>
      Array.isArray(value) ? new Map(value.map((pair) => [pair?.get?.('key'), pair?.get?.('value')])) : value,
    z.map(text, z.string({ error: 'an option needs a key and a value.' }), { error: 'it must be a list of options.' }),
  )
  .default(new Map());

/** A schema for one of the keys of `meanings`, ignoring case, spaces, `_` and `-`. */
function choice<Meaning extends string>(meanings: Record<string, Meaning>): z.ZodType<Meaning, string> {
  return text.transform((written, context) => {
    const word = written.toLowerCase().replace(/[\s_-]/g, '');
    if (Object.hasOwn(meanings, word)) return meanings[word];
    const message = `"${written}" is not known. ${suggest(written, [...new Set(Object.values(meanings))])}`;
    context.issues.push({ code: 'custom', input: written, message });
    return z.NEVER;
  });
}

const mode = choice({
  ...{ error: 'error', errorifexists: 'error', default: 'error' },
  ...{ overwrite: 'overwrite', append: 'append', ignore: 'ignore' },
} as const).default('error');

const joinType = choice({
  ...{ inner: 'inner', cross: 'cross', left: 'left', leftouter: 'left', right: 'right', rightouter: 'right' },
  ...{ full: 'full', outer: 'full', fullouter: 'full', semi: 'semi', leftsemi: 'semi', anti: 'anti', leftanti: 'anti' },
} as const).default('inner');

/** The JDBC options that may also be written as keys of the operator. */
export const DATABASE_KEYS = ['url', 'dbtable', 'query', 'user', 'password', 'driver'] as const;
const locationKeys = {
  path: nonEmptyString.optional(),
  format: nonEmptyString.default('parquet'),
  options,
  ...(Object.fromEntries(DATABASE_KEYS.map((key) => [key, text.optional()])) as Record<
    (typeof DATABASE_KEYS)[number],
    z.ZodOptional<typeof text>
  >),
};
const writeKeys = { mode, partitions: count.optional(), 'partition-by': stringList.default([]) };

export const JOB_OPERATORS = {
  input: { pops: 0, pushes: 1, keys: z.object({ ...locationKeys, schema: nonEmptyList.optional() }) },
  output: { pops: 1, pushes: 0, keys: z.object({ ...locationKeys, ...writeKeys }) },
  join: {
    pops: 2,
    pushes: 1,
    keys: z.object({ 'join-type': joinType, conditions: stringList.default([]), select: nonEmptyList.default(['*']) }),
  },
  union: { pops: 2, pushes: 1, keys: z.object({ 'number-of-input': count.default(2) }) },
  except: { pops: 2, pushes: 1, keys: z.object({}) },
  select: { pops: 1, pushes: 1, keys: z.object({ select: nonEmptyList }) },
  filter: { pops: 1, pushes: 1, keys: z.object({ conditions: nonEmptyList }) },
  dedup: { pops: 1, pushes: 1, keys: z.object({ cols: stringList.default([]) }) },
  drop: { pops: 1, pushes: 1, keys: z.object({ cols: stringList }) },
  rename: { pops: 1, pushes: 1, keys: z.object({ renamed: pairs }) },
  alias: { pops: 1, pushes: 0, keys: z.object({ 'alias-name': nonEmptyString }) },
  'load-alias': { pops: 0, pushes: 1, keys: z.object({ 'alias-name': nonEmptyString }) },
  view: { pops: 1, pushes: 0, keys: z.object({ 'view-name': nonEmptyString }) },
  sql: { pops: 0, pushes: 1, keys: z.object({ query: nonEmptyString }) },
  incremental: { pops: 2, pushes: 1, keys: z.object({ cols: nonEmptyList }) },
  repartition: { pops: 1, pushes: 1, keys: z.object({ partitions: count }) },
  'save-as-table': {
    pops: 1,
    pushes: 0,
    keys: z.object({ path: nonEmptyString, format: locationKeys.format, options, ...writeKeys }),
  },
} as const;

export type OperatorName = keyof typeof JOB_OPERATORS;
export type OperatorOf<Name extends OperatorName> = { name: Name } & z.output<(typeof JOB_OPERATORS)[Name]['keys']>;
export type Operator = { [Name in OperatorName]: OperatorOf<Name> }[OperatorName];
export type SaveMode = z.output<typeof mode>;

export function operandCount(operator: Operator): number {
  return operator.name === 'union' ? operator['number-of-input'] : JOB_OPERATORS[operator.name].pops;
}
