import type { Pipeline } from '../config/pipeline/pipeline.js';
import { mergeSettings, type Settings } from '../config/settings.js';
import { EtlError } from '../core/errors.js';
import { ConnectionCache } from '../db/connection-cache.js';
import { Content, isServerFault } from '../sources/content.js';
import { type Input, isPipe } from '../sources/input.js';
import { inputFormat } from '../sources/input-format.js';
import { resolveInputs } from '../sources/inputs.js';
import { type Configuration, configure, pipelineFrom } from './configure.js';
import { type LoadRequest, retryPolicyOf, type Summary } from './options.js';
import { PipelineRun, type RunContext } from './pipeline-run.js';
import { pipelinePlanner, type Planner } from './plan/planner.js';
import { RemoteFileCache } from './resume/remote-file-cache.js';
import { RunPool } from './run-pool.js';
import { progressOf, summarise } from './summary.js';
import { CHUNK_BYTES } from './threads/chunk-buffers.js';
import { ParserPool } from './threads/parser-pool.js';

const PROGRESS_MS = 200;

/** What the leader of a team brings to its load. The submitter has found the inputs and read the pipeline. */
export interface SharedLoad extends Pick<RunContext, 'team' | 'executor'> {
  inputs: Input[];
  pipeline: Pipeline | undefined;
}

/**
 * Does one load after another, or several at once, and keeps its threads, its connections and the pipelines that it
 * has read. Each load is complete when it resolves: its rows are visible, and its tables have their constraints.
 */
export class Engine {
  private readonly pools = new Map<Settings['workers'], ParserPool>();
  private readonly pipelines = new Map<LoadRequest['pipeline'], Pipeline>();
  private readonly parked = new RunPool();
  readonly connections: ConnectionCache | undefined;

  /** With `once`, nothing is kept for a second load. */
  constructor({ once = false } = {}) {
    this.connections = once ? undefined : new ConnectionCache();
  }

  /** It prints nothing, and rejects with a LoadError. A load that a team shares has sessions of its own. */
  async load(options: LoadRequest, shared?: Partial<SharedLoad>): Promise<Summary> {
    const started = performance.now();
    const notify = oncePerMessage(options);
    let inputs = shared?.inputs ?? (await resolveInputs(options.inputs, notify, retryPolicyOf(options)));
    /** Inputs that were peeked at, and cannot or need not be opened again. */
    const opened = new Map<Input, Content>();
    const runs: PipelineRun[] = [];
    const timer = setInterval(() => {
      for (const run of runs) run.measureReading();
      options.onProgress?.(progressOf(runs, inputs));
    }, PROGRESS_MS);
    try {
      // The threads start up while the pipeline is read.
      const early = this.pools.size === 0 ? this.poolOf(mergeSettings({}, options)) : undefined;
      if (inputs.some(({ size = Infinity }) => size > CHUNK_BYTES)) early?.start();
      const { pipeline = shared?.pipeline, settings } = await this.configure(options);
      const open = (input: Input): Content => {
        const content = opened.get(input) ?? Content.open(input, settings.encoding, notify);
        opened.delete(input);
        return content;
      };
      const pool = this.poolOf(settings);
      if (pool !== early && !this.connections) await early?.close();
      const connections = shared?.team ? undefined : this.connections;
      const known = new RemoteFileCache(pipeline ? pipelinePlanner(pipeline, settings).id : '', settings);
      const hooks = { signal: options.signal, notify, open, onFinished: known.remember.bind(known) };
      const context = { ...options, ...shared, settings, pool, connections, ...hooks };
      inputs = await known.withoutUnchanged(inputs, context);
      const skipped = { writers: known.writers, corruptFiles: [] };
      if (inputs.length === 0 && known.writers.length > 0) return summarise([skipped], started);
      const groups = pipeline ? new Map([['', inputs]]) : await groupByTable(inputs, context, opened);
      const mayPark = connections !== undefined && groups.size === 1;
      for (const [table, group] of groups) {
        const terms = JSON.stringify([table, settings, mayPark]);
        // A large input is better off with an empty Bloom filter, and a small one with no new memory to clear.
        const isSmall = group.every(({ size = Infinity }) => size <= CHUNK_BYTES);
        const run: PipelineRun =
          (await this.parked.take(terms, options.signal)) ??
          new PipelineRun(
            await plannerFor(pipeline, table, settings, (message) => run.context.notify(message)),
            context,
            isSmall ? this.parked.inherit(terms) : undefined,
          );
        runs.push(run);
        if (await run.execute(group, context, mayPark)) this.parked.add(terms, run);
      }
      return summarise([skipped, ...runs], started);
    } catch (error) {
      throw error instanceof EtlError && runs.length > 0
        ? Object.assign(error, { summary: summarise(runs, started) })
        : error;
    } finally {
      clearInterval(timer);
      for (const content of opened.values()) content.close();
    }
  }

  /** Reads each pipeline once. */
  configure(options: Partial<LoadRequest>): Promise<Configuration> {
    return configure(options, async (given) => {
      if (!this.pipelines.has(given)) this.pipelines.set(given, await pipelineFrom(given));
      return this.pipelines.get(given)!;
    });
  }

  /** The root tables that a load without a pipeline would write. It looks at the start of each file. */
  async rootTables(inputs: Input[], settings: Settings): Promise<string[]> {
    const opened = new Map<Input, Content>();
    const open = (input: Input): Content => Content.open(input, settings.encoding);
    const groups = await groupByTable(inputs, { settings, signal: undefined, open }, opened);
    for (const content of opened.values()) content.close();
    return [...groups.keys()];
  }

  /** Call it when no load is under way. */
  async close(): Promise<void> {
    await this.parked.closeAll();
    await Promise.all([this.connections, ...this.pools.values()].map(async (kept) => kept?.close()));
  }

  private poolOf({ workers }: Settings): ParserPool {
    if (!this.pools.has(workers)) this.pools.set(workers, new ParserPool(workers));
    return this.pools.get(workers)!;
  }
}

async function plannerFor(
  pipeline: Pipeline | undefined,
  table: string,
  settings: Settings,
  notify: (message: string) => void,
): Promise<Planner> {
  if (pipeline) return pipelinePlanner(pipeline, settings);
  return new (await import('./plan/inferring-planner.js')).InferringPlanner(table, settings, notify);
}

/** Inputs with one root table make one run, so that an overwrite takes all of them. */
async function groupByTable(
  inputs: Input[],
  context: Pick<RunContext, 'settings' | 'signal' | 'open'>,
  opened: Map<Input, Content>,
): Promise<Map<string, Input[]>> {
  const { settings, signal, open } = context;
  if (settings.table !== undefined) return new Map([[settings.table, inputs]]);
  const { rootTableOf } = await import('../inference/root-table.js');
  const groups = new Map<string, Input[]>();
  for (const input of inputs) {
    const content = open(input);
    const close = (): void => content.close();
    signal?.addEventListener('abort', close);
    // An input with bad content fails at its turn, where --skip-corrupt-files can pass over it.
    const found = await inputFormat(input, content, settings)
      .catch((error: unknown) => {
        if (!input.remote || !isServerFault(error)) return undefined;
        close();
        throw error;
      })
      .finally(() => signal?.removeEventListener('abort', close));
    if (isPipe(input) || inputs.length === 1) opened.set(input, content);
    else close();
    const table = rootTableOf(input, found?.format);
    if (!groups.has(table)) groups.set(table, []);
    groups.get(table)!.push(input);
  }
  return groups;
}

export function oncePerMessage({ onNotice }: LoadRequest): (message: string) => void {
  const said = new Set<string>();
  return (message) => {
    if (said.size < said.add(message).size) onNotice?.(message);
  };
}
