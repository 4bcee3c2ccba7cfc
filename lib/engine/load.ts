import type { Pipeline } from '../config/pipeline.js';
import { addCounts, noCounts } from '../core/batch.js';
import { EtlError } from '../core/errors.js';
import { Content } from '../sources/content.js';
import { iconvFor } from '../sources/decoders.js';
import { type Input, isPipe } from '../sources/input.js';
import { resolveInputs } from '../sources/inputs.js';
import { CHUNK_BYTES } from './chunk-buffers.js';
import { inputFormat } from './input-format.js';
import { type LoadOptions, mergeSettings, type Progress, type Summary } from './options.js';
import { ParserPool } from './parser-pool.js';
import { pipelinePlanner } from './planner.js';
import { Run, type RunContext } from './run.js';

const PROGRESS_MS = 200;
const INFERENCE_OPTIONS = ['table', 'key', 'schema', 'evolve', 'sourceColumn'] as const;

/** A load that did not finish. `summary` counts what it committed before that. */
export type LoadError = EtlError & { summary?: Summary };

/** Loads the inputs into the targets. It prints nothing, and rejects with a LoadError. */
export async function load(options: LoadOptions): Promise<Summary> {
  const started = performance.now();
  const notify = oncePerMessage(options);
  const inputs = await resolveInputs(options.inputs, notify);
  /** Inputs that were peeked at, and cannot or need not be opened again. */
  const opened = new Map<Input, Content>();
  let pool = new ParserPool(mergeSettings({}, options).workers);
  const runs: Run[] = [];
  const timer = setInterval(() => options.onProgress?.(progressOf(runs, inputs)), PROGRESS_MS);
  try {
    // The threads start up while the pipeline is read.
    if (inputs.some(({ size = Infinity }) => size > CHUNK_BYTES)) pool.start();
    const pipeline = options.pipeline === undefined ? undefined : await readPipeline(options.pipeline, options);
    const settings = mergeSettings(pipeline?.settings ?? {}, options);
    if (settings.encoding) await iconvFor(settings.encoding, 'ETL_USAGE');
    if (settings.workers !== pool.size) {
      await pool.close();
      pool = new ParserPool(settings.workers);
    }
    const open = (input: Input): Content => {
      const content = opened.get(input) ?? Content.open(input, settings.encoding, notify);
      opened.delete(input);
      return content;
    };
    const context = { settings, pool, signal: options.signal, notify, open, onReject: options.onReject };
    if (pipeline) runs.push(new Run(pipelinePlanner(pipeline, settings), inputs, context));
    else {
      const { InferringPlanner } = await import('./inferring-planner.js');
      for (const [table, group] of await groupByTable(inputs, context, opened)) {
        runs.push(new Run(new InferringPlanner(table, settings, notify), group, context));
      }
    }
    for (const run of runs) await run.execute();
    return summarise(runs, started);
  } catch (error) {
    throw error instanceof EtlError && runs.length > 0
      ? Object.assign(error, { summary: summarise(runs, started) })
      : error;
  } finally {
    clearInterval(timer);
    for (const content of opened.values()) content.close();
    await pool.close();
  }
}

async function readPipeline(nameOrFile: string, options: LoadOptions): Promise<Pipeline> {
  const stray = INFERENCE_OPTIONS.find((name) => options[name] !== undefined);
  if (stray) {
    const flag = stray.replace(/[A-Z]/, (letter) => `-${letter.toLowerCase()}`);
    throw new EtlError('ETL_USAGE', `--${flag} is for loads without a pipeline.`, {
      hint: 'Say it in the pipeline file instead.',
    });
  }
  return (await import('../config/pipeline-file.js')).readPipeline(nameOrFile);
}

/** Inputs with one root table make one run, so that an overwrite takes all of them. */
async function groupByTable(
  inputs: Input[],
  context: RunContext,
  opened: Map<Input, Content>,
): Promise<Map<string, Input[]>> {
  const { settings, signal, open } = context;
  if (settings.table !== undefined) return new Map([[settings.table, inputs]]);
  const { rootTableOf } = await import('./inferring-planner.js');
  const groups = new Map<string, Input[]>();
  for (const input of inputs) {
    const content = open(input);
    const close = (): void => content.close();
    signal?.addEventListener('abort', close);
    // An input that cannot be read fails at its turn, where --skip-corrupt-files can pass over it.
    const found = await inputFormat(input, content, settings).catch(() => undefined);
    signal?.removeEventListener('abort', close);
    if (isPipe(input) || inputs.length === 1) opened.set(input, content);
    else close();
    const table = rootTableOf(input, found?.format);
    groups.set(table, [...(groups.get(table) ?? []), input]);
  }
  return groups;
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
