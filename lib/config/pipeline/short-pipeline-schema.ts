/** The keys of a short pipeline: a file without `tables`, which says only what differs from an inferred load. */
import * as z from 'zod';
import { DECIMAL_MARKS } from '../../core/spelling.js';
import { inferenceOptionKeys, pipelineOptionKeys } from '../option-keys.js';
import { choice, flag, oneOrMore, orShort, section, whole } from '../schema-parts.js';

const path = z.string().min(1);

const fieldType = section({
  type: z.string().min(1),
  length: whole(1).optional(),
  precision: whole(1).optional(),
  scale: whole(0).optional(),
  format: oneOrMore(z.string()).optional(),
  zone: z.string().optional(),
  decimalMark: choice([...DECIMAL_MARKS, 'any']).optional(),
});

const entity = z.union(
  [flag, orShort(section({ table: z.string().optional(), id: path.optional() }), (table) => ({ table }))],
  'it must be true, false, the name of a table, or a mapping with table and id.',
);

export const fieldKeys = {
  rename: z.record(path, z.string()).optional(),
  types: z
    .record(
      path,
      orShort(fieldType, (type) => ({ type })),
    )
    .optional(),
  drop: oneOrMore(path).optional(),
  json: oneOrMore(path).optional(),
  lists: oneOrMore(path).optional(),
  entities: z.record(path, entity).optional(),
};

export const shortPipelineSchema = section({ ...fieldKeys, ...inferenceOptionKeys, ...pipelineOptionKeys });

/** A short pipeline as an object, with the keys and the short forms of a file. */
export type ShortPipelineDefinition = z.input<typeof shortPipelineSchema>;
export type FieldSpecs = Pick<z.output<typeof shortPipelineSchema>, keyof typeof fieldKeys>;
export type FieldTypeSpec = z.output<typeof fieldType>;
