/** The keys of a pipeline file. This schema gives both their types and their validation. */
import * as z from 'zod';
import { COLUMN_TYPES, MERGE_RULES } from '../../core/schema.js';
import { DECIMAL_MARKS } from '../../core/spelling.js';
import { pipelineOptionKeys } from '../option-keys.js';
import { choice, flag, number, oneOrMore, orNull, orShort, section, text, whole } from '../schema-parts.js';

const step = orShort(
  section({
    trim: flag,
    collapse: flag,
    lower: flag,
    upper: flag,
    title: flag,
    offset: flag,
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
  // A bare step that needs an argument gets null, so that the error asks for the argument.
  (name) => ({ [name]: ['extract', 'replace', 'nullIf', 'default'].includes(name) ? null : true }),
  ['trim', 'collapse', 'lower', 'upper', 'title', 'offset'],
);

export const steps = oneOrMore(step);

/** Inferred pipelines also use `rescued`. A file may not, because there the column would always be NULL. */
type Meta = 'file' | 'index' | 'id';
/** Inferred pipelines also use `any` and `items`, for the columns of a user's table. */
type Content = 'text' | 'xml' | 'json';

const source = {
  path: oneOrMore(z.string()),
  content: choice(['text', 'xml', 'json']) as z.ZodType<Content | 'any' | 'items', Content>,
  join: text,
  separator: text,
  value: text.nullable(),
  meta: choice(['file', 'index', 'id']) as z.ZodType<Meta | 'rescued', Meta>,
  clean: steps,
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
  decimalMark: choice([...DECIMAL_MARKS, 'any']),
  verbatim: z.string(),
  required: flag,
  onInvalid: orNull(choice(['reject', 'null']), 'null'),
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
    orNull(
      orShort(column, (path) => ({ path })),
      {},
    ),
  ),
});

export const pipelineSchema = section({
  name: z.string().min(1).max(100).optional(),
  where: where.optional(),
  identity: orShort(section(value).partial(), (path) => ({ path })).optional(),
  tables: z.record(z.string().min(1), table),
  ...pipelineOptionKeys,
});

/** A pipeline as an object, with the keys and the short forms of a file. */
export type PipelineDefinition = z.input<typeof pipelineSchema>;
/** Cleaning steps, as under `clean`. */
export type Steps = z.input<typeof steps>;
export type PipelineSpec = z.output<typeof pipelineSchema>;
export type TableSpec = z.output<typeof table>;
export type ColumnSpec = z.output<typeof column>;
export type ConditionSpec = z.output<typeof condition>;
export type StepSpec = z.output<typeof step>;
export type ValueSpec = Pick<ColumnSpec, keyof typeof value>;
