/** The pieces that the schemas of our files are made of. Each may be written in more ways than the one it gives. */
import * as z from 'zod';
import { suggest } from '../core/suggest.js';

type Json = Record<string, unknown>;

/** For the JSON Schema: turns that of the value which a piece gives into that of all the ways to write it. */
export const WRITTEN_AS = new WeakMap<object, (given: Json) => Json>();

function lenient<Full extends z.ZodType, Written>(
  full: Full,
  read: (input: unknown) => unknown,
  ways: (given: Json) => Json[],
): z.ZodType<z.output<Full>, Written> {
  const schema = z.preprocess(read, full);
  WRITTEN_AS.set(schema, (given) => ({ anyOf: ways(given) }));
  return schema as unknown as z.ZodType<z.output<Full>, Written>;
}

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

/** Lets a text stand for the full form: any text, or only those in `names`, as far as types and editors know. */
export function orShort<Full extends z.ZodType, Short extends string = string>(
  full: Full,
  expand: (shorthand: string) => unknown,
  names?: readonly Short[],
): z.ZodType<z.output<Full>, z.input<Full> | Short> {
  const read = (input: unknown): unknown => (typeof input === 'string' ? expand(input) : input);
  return lenient(full, read, (given) => [given, { type: 'string', enum: names }]);
}

/** Lets a key without a value, which YAML reads as null, stand for `meant`. */
export function orNull<Full extends z.ZodType>(
  full: Full,
  meant: z.input<Full>,
): z.ZodType<z.output<Full>, z.input<Full> | null> {
  return lenient(
    full,
    (input) => input ?? meant,
    (given) => [given, { type: 'null' }],
  );
}

export function oneOrMore<Item extends z.ZodType>(
  item: Item,
): z.ZodType<z.output<Item>[], z.input<Item> | readonly z.input<Item>[]> {
  const read = (input: unknown): unknown => (Array.isArray(input) ? input : [input]);
  return lenient(z.array(item).min(1), read, (given) => [given.items as Json, given]);
}

// A file's scalars all arrive as text, so that `007` stays as written and a number can come from the environment.
const orVariable = (given: Json): Json[] => [given, { type: 'string', pattern: '\\$\\{|^[\\d_]+$' }];
const toNumber = (input: unknown): unknown =>
  typeof input === 'string' && /^-?[\d_]+(\.\d+)?$/.test(input) ? Number(input.replaceAll('_', '')) : input;

export const text: z.ZodType<string, string | number | boolean> = lenient(
  z.string(),
  (input) => (typeof input === 'number' || typeof input === 'boolean' ? String(input) : input),
  (given) => [given, { type: 'number' }, { type: 'boolean' }],
);
export const number: z.ZodType<number, number> = lenient(z.number(), toNumber, orVariable);
export const whole = (least: number): z.ZodType<number, number> => lenient(z.int().min(least), toNumber, orVariable);
export const flag: z.ZodType<boolean, boolean> = lenient(
  z.boolean(),
  (input) => (input === 'true' ? true : input === 'false' ? false : input),
  orVariable,
);
