/** The engine's interface. The folders above the engine import this file and no other of it. */
import { Engine } from './engine.js';
import type { LoadRequest, Summary } from './options.js';
import type { ReplayOptions } from './replay/replay.js';

export { measureRecords } from './batch-metrics.js';
export { Engine } from './engine.js';
export type { InputExecutor } from './input-run.js';
export type { LoadRequest, Observer, Progress, Summary, TargetCounts } from './options.js';
export { type ColumnReport, inspect, type Inspection, type TableReport } from './plan/inspect.js';
export type { ReplayOptions } from './replay/replay.js';
export type { LoadError } from './summary.js';

/** Loads the inputs into the targets. It prints nothing, and rejects with a LoadError. */
export async function load(options: LoadRequest): Promise<Summary> {
  const engine = new Engine({ once: true });
  try {
    return await engine.load(options);
  } finally {
    await engine.close();
  }
}

/** Loads a target's rejects again. Only a replay pays for importing the code. */
export async function replay(options: ReplayOptions): Promise<Summary> {
  return (await import('./replay/replay.js')).replay(options);
}
