/** The public API, which docs/library.md describes. Later releases must stay compatible with every export. */
export type { DataRecord, Value } from './api/exact-json.js';
export { load, type LoadOptions, replay, type TableRows } from './api/load.js';
export {
  type ReadOptions,
  readRecords,
  type RecordSink,
  type WriteOptions,
  writeRecords,
} from './api/record-streams.js';
export { cleanRecords, type DedupOptions, dedupRecords } from './api/stages.js';
export type { PipelineDefinition as Pipeline, Steps } from './config/pipeline/pipeline-schema.js';
export type { ShortPipelineDefinition as ShortPipeline } from './config/pipeline/short-pipeline-schema.js';
export type { Counts, Reject } from './core/batch.js';
export { type ErrorCode, EtlError } from './core/errors.js';
export type { LoadError, Progress, ReplayOptions, Summary } from './engine/index.js';
