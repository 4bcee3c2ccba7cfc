/**
 * The engine's interface. The folders above the engine import this file and no other file in it. There are three ways
 * in, from the highest level to the lowest:
 *
 * 1. Run a whole command: `load`, `replay`, `inspect`, or an `Engine` for many loads.
 * 2. Let the engine plan and resume each input, but move the records yourself: give `Engine.load` an `InputExecutor`
 *    that calls `runRange`, or `parseRange` and `commitRange`. The cluster and followed files do this.
 * 3. Write to a target outside any load: `openTarget`, then `writeRows` or a range function.
 */
import type { Settings } from '../config/settings.js';
import { Engine } from './engine.js';
import type { LoadRequest, Summary } from './load-request.js';
import type { Inspection, InspectRequest } from './plan/inspect.js';
import type { Planner } from './plan/planner.js';
import type { ReplayOptions } from './replay/replay.js';

// Whole commands.
export { Engine } from './engine.js';
export type { LoadRequest, Observer, Progress, Summary, TargetCounts } from './load-request.js';
export type { ColumnReport, Inspection, TableReport } from './plan/inspect.js';
export type { ReplayOptions } from './replay/replay.js';
export type { LoadError } from './summary.js';

// The steps of a load that a caller needs if other processes do the loading.
export { findInputs, oncePerMessage } from './request-steps.js';
export { summaryOf } from './summary.js';

// Byte ranges of an input.
export { type InputExecutor, type InputResult, type PendingInput, START_OF_INPUT } from './pending-input.js';
export type { Plan } from './plan/plan.js';
export { InputDigest, type InputFingerprint, type RunningHash } from './resume/input-digest.js';
export type { ByteRange } from './stages/range-source.js';
export { commitRange, type ParsedRange, parseRange, type RangeSetup, runRange } from './stream-pipeline.js';
export { ParserPool } from './threads/parser-pool.js';

// Targets.
export { measureRecords } from './batch-metrics.js';
export { openTarget } from './open-target.js';
export type { TargetWriter, WriterRole } from './target-writer.js';
export { type EncodedPage, writeRows } from './write-rows.js';

/** Loads the inputs into the targets. Prints nothing, and rejects with a LoadError. */
export async function load(options: LoadRequest): Promise<Summary> {
  const engine = new Engine({ once: true });
  try {
    return await engine.load(options);
  } finally {
    await engine.close();
  }
}

// The functions below import their code on demand, so that a plain load does not pay for it.

/** Loads a target's rejects again. */
export async function replay(options: ReplayOptions): Promise<Summary> {
  return (await import('./replay/replay.js')).replay(options);
}

/** Reports what a load of the first input would do. Writes nothing. */
export async function inspect(options: InspectRequest): Promise<Inspection> {
  return (await import('./plan/inspect.js')).inspect(options);
}

/** A new planner for the inferred load whose planner, in another process, has this id. */
export async function inferringPlannerFor(
  id: string,
  settings: Settings,
  notify: (message: string) => void,
): Promise<Required<Planner>> {
  const { inferredTableOf, InferringPlanner } = await import('./plan/inferring-planner.js');
  return new InferringPlanner(inferredTableOf(id)!, settings, notify);
}
