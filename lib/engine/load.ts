import { addCounts, noCounts } from '../core/batch.js';
import { EtlError } from '../core/errors.js';
import { iconvFor } from '../sources/decoders.js';
import type { Input } from '../sources/input.js';
import { resolveInputs } from '../sources/inputs.js';
import { CHUNK_BYTES } from './chunk-buffers.js';
import { type LoadOptions, mergeSettings, type Progress, type Summary } from './options.js';
import { ParserPool } from './parser-pool.js';
import { pipelinePlanner } from './planner.js';
import { Run } from './run.js';

const PROGRESS_MS = 200;

/** A load that did not finish. `summary` counts what it committed before that. */
export type LoadError = EtlError & { summary?: Summary };

/** Loads the inputs into the targets. It prints nothing, and rejects with a LoadError. */
export async function load(options: LoadOptions): Promise<Summary> {
  const started = performance.now();
  const inputs = await resolveInputs(options.inputs, oncePerMessage(options));
  let pool = new ParserPool(mergeSettings({}, options).workers);
  const runs: Run[] = [];
  const timer = setInterval(() => options.onProgress?.(progressOf(runs, inputs)), PROGRESS_MS);
  try {
    // The threads start up while the pipeline is read.
    if (inputs.some(({ size = Infinity }) => size > CHUNK_BYTES)) pool.start();
    if (options.pipeline === undefined)
      throw new EtlError('ETL_USAGE', 'no pipeline is given.', { hint: 'Add --pipeline.' });
    const pipeline = await (await import('../config/pipeline-file.js')).readPipeline(options.pipeline);
    const settings = mergeSettings(pipeline.settings, options);
    if (settings.encoding) await iconvFor(settings.encoding, 'ETL_USAGE');
    if (settings.workers !== pool.size) {
      await pool.close();
      pool = new ParserPool(settings.workers);
    }
    const context = {
      settings,
      pool,
      signal: options.signal,
      notify: oncePerMessage(options),
      onReject: options.onReject,
    };
    runs.push(new Run(pipelinePlanner(pipeline, settings), inputs, context));
    for (const run of runs) await run.execute();
    return summarise(runs, started);
  } catch (error) {
    throw error instanceof EtlError && runs.length > 0
      ? Object.assign(error, { summary: summarise(runs, started) })
      : error;
  } finally {
    clearInterval(timer);
    await pool.close();
  }
}

function oncePerMessage({ onNotice }: LoadOptions): (message: string) => void {
  const said = new Set<string>();
  return (message) => {
    if (said.size < said.add(message).size) onNotice?.(message);
  };
}

function progressOf(runs: Run[], inputs: Input[]): Progress {
  const current = runs.find((run) => run.current)?.current;
  const total = inputs.reduce((sum, { size = NaN }) => sum + size, 0);
  return {
    source: current?.input.name ?? '',
    bytes: runs.reduce((sum, run) => sum + run.bytesDone, current?.content.bytesRead ?? 0),
    totalBytes: Number.isNaN(total) ? undefined : total,
    records: summarise(runs, 0).read,
  };
}

export function summarise(runs: Pick<Run, 'lanes' | 'corruptFiles'>[], started: number): Summary {
  const lanes = runs.flatMap((run) => run.lanes);
  const targets = [...new Set(lanes.map(({ sink }) => sink.label))].map((target) => {
    const tallies = lanes.filter(({ sink }) => sink.label === target).map(({ tally }) => tally);
    return {
      target,
      ...tallies.reduce(addCounts, noCounts()),
      resumed: tallies.reduce((sum, { resumed }) => sum + resumed, 0),
      tables: Object.fromEntries(tallies.flatMap(({ tables }) => Object.entries(tables))),
    };
  });
  const busiest = targets.toSorted((a, b) => b.read - a.read || b.rejected - a.rejected)[0];
  const { read, loaded, duplicates, filtered, rejected, resumed, tables } = busiest ?? {
    ...noCounts(),
    resumed: 0,
    tables: {},
  };
  const corruptFiles = runs.flatMap((run) => run.corruptFiles);
  const setAside =
    corruptFiles.length > 0 || lanes.some(({ tally, inherited }) => tally.rejected + inherited.rejected > 0);
  const seconds = Math.round(performance.now() - started) / 1000;
  return { read, loaded, duplicates, filtered, rejected, resumed, tables, seconds, targets, corruptFiles, setAside };
}
