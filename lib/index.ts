export type { Counts, Reject } from './core/batch.js';
export { type ErrorCode, EtlError } from './core/errors.js';
export { load, type LoadError } from './engine/load.js';
export { replay, type ReplayOptions } from './engine/replay.js';
export type { LoadOptions, Progress, Summary } from './engine/options.js';
