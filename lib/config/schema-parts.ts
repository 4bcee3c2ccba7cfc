/** The building blocks of the zod schemas of our files. Most accept several written forms, and return one. */
import * as z from 'zod';
import { quoteValue } from '../core/errors.js';
import { suggest } from '../core/suggest.js';

type JsonSchema = Record<string, unknown>;

/** For each block, a function that widens the JSON Schema of the returned form to all the written forms. */
export const WRITTEN_AS = new WeakMap<object, (returned: JsonSchema) => JsonSchema>();

/** `normalise` turns any written form into the form that `full` checks. `forms` lists them for the JSON Schema. */
function lenient<Full extends z.ZodType, Written>(
  full: Full,
  normalise: (input: unknown, context: z.RefinementCtx) => unknown,
  forms: (returned: JsonSchema) => JsonSchema[],
): z.ZodType<z.output<Full>, Written> {
  const schema = z.preprocess(normalise, full);
  WRITTEN_AS.set(schema, (returned) => ({ anyOf: forms(returned) }));
  return schema as unknown as z.ZodType<z.output<Full>, Written>;
}

/** A mapping that refuses an unknown key, and suggests the key that was meant. */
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

/** Accepts a string as shorthand for the full form. `names` narrows only the types and the JSON Schema. */
export function orShort<Full extends z.ZodType, Short extends string = string>(
  full: Full,
  expand: (shorthand: string) => unknown,
  names?: readonly Short[],
): z.ZodType<z.output<Full>, z.input<Full> | Short> {
  const normalise = (input: unknown): unknown => (typeof input === 'string' ? expand(input) : input);
  return lenient(full, normalise, (returned) => [returned, { type: 'string', enum: names }]);
}

/** Accepts a key without a value, which YAML reads as null, in place of `meant`. */
export function orNull<Full extends z.ZodType>(
  full: Full,
  meant: z.input<Full>,
): z.ZodType<z.output<Full>, z.input<Full> | null> {
  return lenient(
    full,
    (input) => input ?? meant,
    (returned) => [returned, { type: 'null' }],
  );
}

/** Accepts a number, or a string such as `64MB` that `parse` can read. `expected` describes both in the error. */
export function orParsed<Full extends z.ZodType>(
  full: Full,
  parse: (text: string) => unknown,
  expected: string,
): z.ZodType<z.output<Full>, z.input<Full> | string> {
  const normalise = (input: unknown, context: z.RefinementCtx): unknown => {
    const value = toNumber(input);
    if (typeof value !== 'string') return value;
    const parsed = parse(value);
    if (parsed === undefined) context.addIssue(`it must be ${expected}, not ${quoteValue(value)}.`);
    return parsed;
  };
  return lenient(full, normalise, (returned) => [returned, { type: 'string' }]);
}

export function oneOrMore<Item extends z.ZodType>(
  item: Item,
): z.ZodType<z.output<Item>[], z.input<Item> | readonly z.input<Item>[]> {
  const normalise = (input: unknown): unknown => (Array.isArray(input) ? input : [input]);
  return lenient(z.array(item).min(1), normalise, (returned) => [returned.items as JsonSchema, returned]);
}

// All scalars of a file arrive as strings, so that `007` stays as written and a number can come from the environment.
function toNumber(input: unknown): unknown {
  return typeof input === 'string' && /^-?[\d_]+(\.\d+)?$/.test(input) ? Number(input.replaceAll('_', '')) : input;
}

function toBoolean(input: unknown): unknown {
  return input === 'true' || input === 'false' ? input === 'true' : input;
}

function orVariable(returned: JsonSchema): JsonSchema[] {
  return [returned, { type: 'string', pattern: '\\$\\{|^[\\d_]+$' }];
}

export function numberFrom(min: number | undefined): z.ZodType<number, number> {
  return lenient(min === undefined ? z.number() : z.number().min(min), toNumber, orVariable);
}

export function whole(min: number): z.ZodType<number, number> {
  return lenient(z.int().min(min), toNumber, orVariable);
}

export const text: z.ZodType<string, string | number | boolean> = lenient(
  z.string(),
  (input) => (typeof input === 'number' || typeof input === 'boolean' ? String(input) : input),
  (returned) => [returned, { type: 'number' }, { type: 'boolean' }],
);
export const number = numberFrom(undefined);
export const flag: z.ZodType<boolean, boolean> = lenient(z.boolean(), toBoolean, orVariable);
