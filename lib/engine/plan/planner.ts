import { INFERENCE_OPTIONS } from '../../config/options.js';
import type { Pipeline } from '../../config/pipeline/pipeline.js';
import type { Settings } from '../../config/settings.js';
import { sha256 } from '../../core/digest.js';
import { EtlError } from '../../core/errors.js';
import type { TableSchema } from '../../core/schema.js';
import type { FormatOptions } from '../../formats/index.js';
import type { InputSample } from '../../inference/sample.js';
import { contextNames } from '../../mapping/context-names.js';
import type { Mapping } from '../../mapping/mapping.js';
import type { Content } from '../../sources/content.js';
import type { Input } from '../../sources/input.js';
import { inputFormat } from '../../sources/input-format.js';
import { givenReading } from '../resume/reading.js';
import type { TargetWriter } from '../target-writer.js';
import { type Plan, withCorruptColumn } from './plan.js';

/** The settings that a replay of the rejects shares with their load. */
const REPLAYED_SETTINGS = ['write', 'infer', 'looseStrings', ...INFERENCE_OPTIONS, 'overrides'] as const;

/** Decides how inputs become rows. */
export interface Planner {
  /** The name under which the ledger files the loads. A file that is loaded under two ids is loaded twice. */
  readonly id: string;
  /** The root table that the input belongs to, if the targets show that it is not this planner's. Peeks like `planFor`. */
  otherTableOf?(input: Input, content: Content, targets: TargetWriter[]): Promise<string | undefined>;
  /** May peek at the content, but must not consume it. The targets are connected, and may have earlier runs' tables. */
  planFor(input: Input, content: Content, targets: TargetWriter[]): Promise<Plan>;
  /** Extends `plan` to the sample, whose first record does not fit it. Needed only for plans that have `expected`. */
  revise?(plan: Plan, sample: InputSample): Promise<Plan>;
  /** The root table as the targets have it, if it is the user's. */
  usersTable?(targets: TargetWriter[]): Promise<TableSchema[]>;
  /** The kinds of record that the target has from earlier files like the inputs, and that are in no plan. */
  absentKinds?(): string[];
  /** What the planner has learnt from the records, as plain data. */
  snapshot?(): unknown;
  /** Takes over the snapshot of a planner in another process. */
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

/** Whether an inferred load stores what lies outside the records. A target that only appends cannot take that. */
export function storesEnvelope({ envelope, record }: Settings, hasAppendOnlyTarget: boolean): boolean {
  if (!envelope || !hasAppendOnlyTarget) return envelope ?? (record === undefined && !hasAppendOnlyTarget);
  throw new EtlError('ETL_USAGE', '--envelope needs a database or Parquet, since a trailer changes an earlier row.', {
    hint: 'Load into a DuckDB file, and print its tables with etl-stream sql --json.',
  });
}

/** Adds the columns that the settings ask for. */
export function completeMapping(mapping: Mapping, { onError, corruptColumn }: Settings): Mapping {
  return onError === 'permissive' ? withCorruptColumn(mapping, corruptColumn) : mapping;
}

export function planOf(format: FormatOptions, mapping: Mapping, settings: Settings): Plan {
  const { limits, onError, batchSize } = settings;
  const replayed = Object.fromEntries(REPLAYED_SETTINGS.map((name) => [name, settings[name]]));
  const options = JSON.stringify({ ...replayed, reading: givenReading(settings) });
  return { format, mapping, limits, onError, batchSize, options };
}
