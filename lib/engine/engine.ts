import type { Pipeline, ShortPipeline } from '../config/pipeline/pipeline.js';
import { mergeSettings, type Settings } from '../config/settings.js';
import { EtlError } from '../core/errors.js';
import { ConnectionCache } from '../db/connection-cache.js';
import type { Team } from '../sinks/sink.js';
import type { Input } from '../sources/input.js';
import { type Configuration, configure, pipelineFrom } from './configure.js';
import { InputOpener } from './input-opener.js';
import type { LoadRequest, Notify, Summary } from './load-request.js';
import type { InputExecutor } from './pending-input.js';
import { PipelineRun } from './pipeline-run.js';
import { addToGroup, InputGrouper } from './plan/group-by-table.js';
import { pipelinePlanner, type Planner, storesEnvelope } from './plan/planner.js';
import { TableQualifier } from './plan/qualified-table.js';
import { findInputs, oncePerMessage } from './request-steps.js';
import { RemoteFileCache } from './resume/remote-file-cache.js';
import type { RunContext } from './run-context.js';
import { RunPool } from './run-pool.js';
import { progressOf, summarise } from './summary.js';
import { CHUNK_BYTES } from './threads/chunk-buffers.js';
import { ParserPool } from './threads/parser-pool.js';

const PROGRESS_MS = 200;

/** The parts of a load that its caller may supply in place of the engine's own. */
export interface LoadOverrides {
  /** Inputs that are already found. */
  inputs?: Input[];
  /** A pipeline that is already read. */
  pipeline?: Pipeline;
  /** The team that this process leads. */
  team?: Team;
  executor?: InputExecutor;
}

/**
 * Runs loads, one after another or several at once, and keeps threads, connections and pipelines between them. Each
 * load is complete when it resolves: its rows are visible, and its tables have their constraints.
 *
 * A load has one PipelineRun for each set of tables, and a PipelineRun calls `runRange` for each of its inputs.
 */
export class Engine {
  private readonly pools = new Map<Settings['workers'], ParserPool>();
  private readonly pipelines = new Map<LoadRequest['pipeline'], Pipeline | ShortPipeline>();
  private readonly grouper = new InputGrouper();
  private readonly qualifier = new TableQualifier();
  private readonly idleRuns = new RunPool();
  readonly connections: ConnectionCache | undefined;

  /** With `once`, nothing is kept for a second load. */
  constructor({ once = false } = {}) {
    this.connections = once ? undefined : new ConnectionCache();
  }

  /** Prints nothing, and rejects with a LoadError. */
  async load(request: LoadRequest, overrides: LoadOverrides = {}): Promise<Summary> {
    const started = performance.now();
    const notify = oncePerMessage(request);
    let inputs = overrides.inputs ?? (await findInputs(request, notify));
    const opener = new InputOpener(notify);
    const runs: PipelineRun[] = [];
    const timer = setInterval(() => {
      for (const run of runs) run.measureReading();
      request.onProgress?.(progressOf(runs, inputs));
    }, PROGRESS_MS);
    try {
      // Read the pipeline, and start the threads.
      const { pipeline = overrides.pipeline, settings: given, pool } = await this.setUp(request, inputs);
      const settings = await this.qualifier.resolve(given, {
        connections: this.connections,
        signal: request.signal,
        notify,
      });
      const remoteFiles = new RemoteFileCache(pipeline ? pipelinePlanner(pipeline, settings).id : '', settings);
      const context: RunContext = {
        settings,
        sinks: request.sinks ?? [],
        inputCount: inputs.length,
        opener,
        pool,
        // A team tags its sessions, so it cannot share connections with other loads.
        connections: overrides.team ? undefined : this.connections,
        signal: request.signal,
        observer: request,
        notify,
        onFinished: (input, resumePoints) => remoteFiles.remember(input, resumePoints),
        team: overrides.team,
        executor: overrides.executor,
      };

      // Skip the remote files that have not changed.
      inputs = await remoteFiles.withoutUnchanged(inputs, context);
      const skipped = { writers: remoteFiles.writers, corruptFiles: [] };
      if (inputs.length === 0 && skipped.writers.length > 0) return summarise([skipped], started);

      // Load the rest, in one run for each set of tables.
      const groups = pipeline ? new Map([['', inputs]]) : await this.groupByTable(inputs, context);
      await this.loadGroups(groups, pipeline, context, runs);
      return summarise([skipped, ...runs], started);
    } catch (error) {
      if (error instanceof EtlError && runs.length > 0) Object.assign(error, { summary: summarise(runs, started) });
      throw error;
    } finally {
      clearInterval(timer);
      opener.close();
    }
  }

  /** The pipeline and the settings of a request. Each pipeline is read only once. */
  configure(request: Partial<LoadRequest>): Promise<Configuration> {
    return configure(request, async (given) => {
      if (!this.pipelines.has(given)) this.pipelines.set(given, await pipelineFrom(given));
      return this.pipelines.get(given)!;
    });
  }

  /** The root tables that a load without a pipeline would write. Peeks at the start of each input. */
  async rootTables(inputs: Input[], settings: Settings): Promise<string[]> {
    const opener = new InputOpener();
    const groups = await this.groupByTable(inputs, { settings, opener, sinks: [], signal: undefined });
    opener.close();
    return [...groups.keys()];
  }

  /** Call this when no load is under way. */
  async close(): Promise<void> {
    await this.idleRuns.closeAll();
    await Promise.all([this.connections, ...this.pools.values()].map(async (kept) => kept?.close()));
  }

  private groupByTable(
    inputs: Input[],
    { settings, opener, sinks, signal }: Pick<RunContext, 'settings' | 'opener' | 'sinks' | 'signal'>,
  ): Promise<Map<string, Input[]>> {
    const isStored = storesEnvelope(settings, sinks.length > 0 || settings.to.includes('-'));
    return this.grouper.group(inputs, settings, { opener, signal, followsFirst: isStored && !settings.record });
  }

  /** Makes a run for each group, and adds it to `runs`. An input that a run hands back joins another group. */
  private async loadGroups(
    groups: Map<string, Input[]>,
    pipeline: Pipeline | undefined,
    context: RunContext,
    runs: PipelineRun[],
  ): Promise<void> {
    const { settings, connections, signal } = context;
    const mayStayOpen = connections !== undefined && groups.size === 1;
    const written = new Set<string>();
    for (const [table, inputs] of groups) {
      groups.delete(table);
      if (written.has(table) && settings.write === 'overwrite') throw overwrittenTwice(table, inputs[0]);
      const key = JSON.stringify([table, settings, mayStayOpen]);
      const idle = await this.idleRuns.take(key, signal);
      const run = idle ?? (await this.newRun({ key, pipeline, table, inputs }, context));
      runs.push(run);
      const { isOpen } = await run.load(inputs, context, mayStayOpen);
      if (isOpen) this.idleRuns.add(key, run);
      if (run.handedBack.size < inputs.length) written.add(table);
      for (const [input, other] of run.handedBack) {
        this.grouper.correct(input, other);
        addToGroup(groups, other, input);
      }
    }
  }

  /** The first load starts its threads while the pipeline is read, assuming that it does not set `workers`. */
  private async setUp(request: LoadRequest, inputs: Input[]): Promise<Configuration & { pool: ParserPool }> {
    const earlyPool = this.pools.size === 0 ? this.poolOf(mergeSettings({}, request)) : undefined;
    if (!inputs.every(isSmall)) earlyPool?.start();
    const { pipeline, settings } = await this.configure(request);
    const pool = this.poolOf(settings);
    const isOnlyLoad = !this.connections;
    if (pool !== earlyPool && isOnlyLoad) await earlyPool?.close();
    return { pipeline, settings, pool };
  }

  private poolOf({ workers }: Settings): ParserPool {
    if (!this.pools.has(workers)) this.pools.set(workers, new ParserPool(workers));
    return this.pools.get(workers)!;
  }

  private async newRun({ key, pipeline, table, inputs }: InputGroup, context: RunContext): Promise<PipelineRun> {
    // The run may outlast this load, and its planner must then notify the next load.
    const planner = await plannerFor(pipeline, table, context.settings, (...notice) => run.notify(...notice));
    // Large inputs are faster with an empty Bloom filter. Small inputs are faster with no new memory to clear.
    const dedup = inputs.every(isSmall) ? this.idleRuns.takeDeduplicator(key) : undefined;
    const run: PipelineRun = new PipelineRun(planner, context, dedup);
    return run;
  }
}

/** The inputs of one run. Runs with the same `key` are interchangeable. */
interface InputGroup {
  key: string;
  pipeline: Pipeline | undefined;
  /** The root table, if there is no pipeline. */
  table: string;
  inputs: Input[];
}

function overwrittenTwice(table: string, { name }: Input): EtlError {
  return new EtlError('ETL_USAGE', `it belongs to ${table} too, which this load has overwritten already.`, {
    position: { source: name },
    hint: 'Load it on its own, without --write overwrite.',
  });
}

function isSmall({ size = Infinity }: Input): boolean {
  return size <= CHUNK_BYTES;
}

async function plannerFor(
  pipeline: Pipeline | undefined,
  table: string,
  settings: Settings,
  notify: Notify,
): Promise<Planner> {
  if (pipeline) return pipelinePlanner(pipeline, settings);
  return new (await import('./plan/inferring-planner.js')).InferringPlanner(table, settings, notify);
}
