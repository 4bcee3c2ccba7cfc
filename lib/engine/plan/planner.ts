import type { Pipeline } from '../../config/pipeline/pipeline.js';
import type { Settings } from '../../config/settings.js';
import { sha256 } from '../../core/digest.js';
import { EtlError } from '../../core/errors.js';
import type { FormatOptions } from '../../formats/index.js';
import { contextNames } from '../../mapping/context-names.js';
import type { Mapping } from '../../mapping/mapping.js';
import type { Content } from '../../sources/content.js';
import type { Input } from '../../sources/input.js';
import { inputFormat } from '../../sources/input-format.js';
import type { TargetWriter } from '../target-writer.js';
import { type Plan, withCorruptColumn } from './plan.js';

/** Some of an input, from a place where a reader can start. */
export interface Sample {
  bytes: Buffer;
  context: string;
  last: boolean;
}

/** Decides how inputs become rows. */
export interface Planner {
  /** What the ledger files the loads under. Loading one file under two ids loads it twice. */
  readonly id: string;
  /** It may peek at the content, but not read it. The targets are open, and may know tables from earlier runs. */
  planFor(input: Input, content: Content, targets: TargetWriter[]): Promise<Plan>;
  /** A plan that also fits the sample, whose first record has outgrown `plan`. Only plans with `expected` need it. */
  revise?(plan: Plan, sample: Sample): Promise<Plan>;
  /** What it has learnt from the records, as plain data, and how it takes that over from another process. */
  snapshot?(): unknown;
  restore?(snapshot: unknown, targets: TargetWriter[]): void;
}

export function pipelinePlanner({ name, mapping, file }: Pipeline, settings: Settings): Planner {
  if (settings.write === 'upsert' && mapping.tables.every(({ schema }) => schema.key.length === 0)) {
    throw new EtlError('ETL_USAGE', '--write upsert needs a key, and no table has one.', {
      hint: 'Give a table a key.',
    });
  }
  const tables = mapping.tables.map(({ schema }) => schema.name).sort();
  const complete = completeMapping(mapping, settings);
  return {
    id: `${name} ${sha256(JSON.stringify(tables)).slice(0, 8)}`,
    async planFor(input, content) {
      const { format } = await inputFormat(input, content, settings, true);
      const withContext = format.name === 'xml' ? { ...format, contextNames: contextNames(mapping) } : format;
      return { ...planOf(withContext, complete, settings), pipelineFile: file };
    },
  };
}

export function completeMapping(mapping: Mapping, { onError, corruptColumn }: Settings): Mapping {
  return onError === 'permissive' ? withCorruptColumn(mapping, corruptColumn) : mapping;
}

export function planOf(format: FormatOptions, mapping: Mapping, settings: Settings): Plan {
  const { limits, onError, batchSize, write, table, key, schema, infer, evolve, sourceColumn, looseStrings } = settings;
  const options = JSON.stringify({ write, table, key, schema, infer, evolve, sourceColumn, looseStrings });
  return { format, mapping, limits, onError, batchSize, options };
}
