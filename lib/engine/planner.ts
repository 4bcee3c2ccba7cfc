import type { Pipeline } from '../config/pipeline.js';
import { sha256 } from '../core/digest.js';
import { EtlError } from '../core/errors.js';
import { contextNames } from '../mapping/context-names.js';
import type { Content } from '../sources/content.js';
import type { Input } from '../sources/input.js';
import type { Settings } from './options.js';
import { type Plan, withCorruptColumn } from './plan.js';

/** Decides how inputs become rows. */
export interface Planner {
  /** What the ledger files the loads under. Loading one file under two ids loads it twice. */
  readonly id: string;
  /** It may peek at the content, but not read it. */
  planFor(input: Input, content: Content): Promise<Plan>;
}

export function pipelinePlanner({ name, mapping, file }: Pipeline, settings: Settings): Planner {
  const { limits, onError, batchSize, tokenizer, record = [] } = settings;
  if (settings.write === 'upsert' && mapping.tables.every(({ schema }) => schema.key.length === 0)) {
    throw new EtlError('ETL_USAGE', '--write upsert needs a key, and no table has one.', {
      hint: 'Give a table a key.',
    });
  }
  const plan: Plan = {
    format: { name: 'xml', records: record, contextNames: contextNames(mapping), tokenizer },
    mapping: onError === 'permissive' ? withCorruptColumn(mapping, settings.corruptColumn) : mapping,
    limits,
    onError,
    batchSize,
    pipelineFile: file,
  };
  const tables = mapping.tables.map(({ schema }) => schema.name).sort();
  return { id: `${name} ${sha256(JSON.stringify(tables)).slice(0, 8)}`, planFor: async () => plan };
}
