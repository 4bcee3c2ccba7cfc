/** The keys of a pipeline file. This one schema gives its types and its validation. */
import * as z from 'zod';
import { COLUMN_TYPES, MERGE_RULES } from '../core/schema.js';
import { suggest } from '../core/suggest.js';

/** Refuses unknown keys, and suggests the one that was meant. */
export function section<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, {
    error: (issue) =>
      issue.code === 'unrecognized_keys'
        ? `"${issue.keys[0]}" is not a known key.\n${suggest(issue.keys[0], Object.keys(shape))}`
        : undefined,
  });
}

export function choice<const Names extends readonly [string, ...string[]]>(
  names: Names,
): z.ZodEnum<{ [N in Names[number]]: N }> {
  return z.enum(names, {
    error: ({ input }) => `"${String(input)}" is not allowed here.\n${suggest(String(input), names)}`,
  });
}

/** Lets `shorthand` stand for the full form where the input is not a mapping. */
export function orShort<Full extends z.ZodType>(
  full: Full,
  expand: (shorthand: string) => unknown,
): z.ZodType<z.output<Full>> {
  return z.preprocess((input) => (typeof input === 'string' ? expand(input) : input), full);
}

export function oneOrMore<Item extends z.ZodType>(item: Item): z.ZodType<z.output<Item>[]> {
  return z.preprocess((input) => (Array.isArray(input) ? input : [input]), z.array(item).min(1));
}

// A file's scalars all arrive as text, so that `007` stays as written and a number can come from the environment.
export const text = z.preprocess(
  (input) => (typeof input === 'number' || typeof input === 'boolean' ? String(input) : input),
  z.string(),
);
const toNumber = (input: unknown): unknown =>
  typeof input === 'string' && /^-?[\d_]+(\.\d+)?$/.test(input) ? Number(input.replaceAll('_', '')) : input;
const number = z.preprocess(toNumber, z.number());
export const whole = (least: number): z.ZodType<number> => z.preprocess(toNumber, z.int().min(least));
const flag = z.preprocess((input) => (input === 'true' ? true : input === 'false' ? false : input), z.boolean());

const step = orShort(
  section({
    trim: flag,
    collapse: flag,
    lower: flag,
    upper: flag,
    title: flag,
    extract: text,
    group: whole(0),
    replace: text,
    with: text,
    flags: z.string().regex(/^[imsu]*$/, 'Flags may be i, m, s and u.'),
    map: z.record(z.string(), text.nullable()),
    otherwise: text.nullable(),
    nullIf: oneOrMore(text),
    default: text,
    hash: choice(['md5', 'sha1', 'sha256']),
    length: whole(1),
    function: z.string().regex(/.#./, 'Write it as ./module.js#name.'),
  }).partial(),
  (name) => ({ [name]: /^(extract|replace|nullIf|default)$/.test(name) ? null : true }),
);

const source = {
  path: oneOrMore(z.string()),
  content: choice(['text', 'xml', 'json']),
  join: text,
  separator: text,
  value: text.nullable(),
  meta: choice(['file', 'index', 'id', 'rescued']),
  clean: oneOrMore(step),
};

const value = {
  ...source,
  concat: z.array(orShort(section(source).partial(), (path) => ({ path }))).min(1),
};

const condition = section({
  ...value,
  present: flag,
  equals: oneOrMore(text),
  matches: text,
  min: number,
  max: number,
  not: flag,
}).partial();

const where = oneOrMore(orShort(condition, (path) => ({ path, present: true })));

const lookup = orShort(section({ table: z.string(), column: z.string(), id: z.string().default('id') }), (written) => {
  const [table, column = 'name'] = written.split('.');
  return { table, column };
});

const column = section({
  ...value,
  type: choice(COLUMN_TYPES),
  length: whole(1),
  precision: whole(1),
  scale: whole(0),
  format: oneOrMore(z.string()),
  zone: z.string(),
  required: flag,
  onInvalid: z.preprocess((input) => input ?? 'null', choice(['reject', 'null'])),
  index: flag,
  list: flag,
  merge: choice(MERGE_RULES),
  references: z.string().regex(/^.+\.[^.]+$/, 'Write it as table.column.'),
  lookup,
}).partial();

const table = section({
  record: z.string().optional(),
  each: z.string().optional(),
  where: where.optional(),
  key: oneOrMore(z.string()).optional(),
  keep: choice(['first', 'last']).default('last'),
  replace: flag.optional(),
  columns: z.record(
    z.string().min(1),
    z.preprocess((input) => (typeof input === 'string' ? { path: input } : (input ?? {})), column),
  ),
});

export const pipelineSchema = section({
  name: z.string().min(1).max(100).optional(),
  record: oneOrMore(z.string().min(1)).optional(),
  where: where.optional(),
  identity: orShort(section(value).partial(), (path) => ({ path })).optional(),
  tables: z.record(z.string().min(1), table),
  to: oneOrMore(z.preprocess((input) => input ?? 'null', z.string())).optional(),
  write: choice(['append', 'upsert', 'overwrite']).optional(),
  onError: choice(['quarantine', 'permissive', 'drop', 'fail']).optional(),
  encoding: z.string().optional(),
  format: choice(['xml', 'json', 'csv', 'text']).optional(),
  jsonLayout: choice(['lines', 'values', 'array']).optional(),
  separator: text.optional(),
  quote: text.optional(),
  escape: text.optional(),
  header: flag.optional(),
  skipLines: whole(0).optional(),
  comment: text.optional(),
  nullValue: text.optional(),
  trim: flag.optional(),
  trailingSeparator: flag.optional(),
  batchSize: whole(1).optional(),
  workers: whole(0).optional(),
  writeConcurrency: whole(1).optional(),
  bloomMb: number.optional(),
  cacheMb: number.optional(),
});

export type PipelineSpec = z.output<typeof pipelineSchema>;
export type TableSpec = z.output<typeof table>;
export type ColumnSpec = z.output<typeof column>;
export type ConditionSpec = z.output<typeof condition>;
export type StepSpec = z.output<typeof step>;
export type ValueSpec = Pick<ColumnSpec, keyof typeof value>;
