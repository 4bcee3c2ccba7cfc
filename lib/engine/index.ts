/** The engine's interface. The folders above the engine import this file and no other of it. */
import { Loader } from './engine.js';
import type { LoadOptions, Summary } from './options.js';
import type { ReplayOptions } from './replay/replay.js';

export { measureRecords } from './batch-metrics.js';
export { Loader } from './engine.js';
export type { Carrier } from './input-run.js';
export type { LoadOptions, Observer, Progress, Summary, Tally } from './options.js';
export { type ColumnReport, inspect, type Inspection, type TableReport } from './plan/inspect.js';
export type { ReplayOptions } from './replay/replay.js';
export type { LoadError } from './summary.js';

/** Loads the inputs into the targets. It prints nothing, and rejects with a LoadError. */
export async function load(options: LoadOptions): Promise<Summary> {
  const loader = new Loader({ once: true });
  try {
    return await loader.load(options);
  } finally {
    await loader.close();
  }
}

/** Loads a target's rejects again. Only a replay pays for importing the code. */
export async function replay(options: ReplayOptions): Promise<Summary> {
  return (await import('./replay/replay.js')).replay(options);
}
