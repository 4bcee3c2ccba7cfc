import { randomUUID } from 'node:crypto';
import type { Pipeline } from '../../config/pipeline/pipeline.js';
import { mergeSettings, type Settings } from '../../config/settings.js';
import { type Batch, RecordStatus } from '../../core/batch.js';
import { EtlError } from '../../core/errors.js';
import { MEGABYTE } from '../../core/limits.js';
import { stopped } from '../../core/retry.js';
import { Deduplicator } from '../../dedup/deduplicator.js';
import type { FormatOptions } from '../../formats/index.js';
import type { StoredLoad } from '../../sinks/sink.js';
import { History, leftOut, type RejectFilter } from '../../sinks/sql/ledger/history.js';
import { SqlSink } from '../../sinks/sql/sql-sink.js';
import { oneInput } from '../../sources/inputs.js';
import { standardInput } from '../../sources/stdin.js';
import { pipelineFrom } from '../configure.js';
import type { LoadRequest, Summary } from '../options.js';
import { InferringPlanner } from '../plan/inferring-planner.js';
import { completeMapping, pipelinePlanner, planOf } from '../plan/planner.js';
import { summarise } from '../summary.js';
import { TargetWriter } from '../target-writer.js';
import { editedRejects, type ReplayRecord } from './edited-rejects.js';
import { positionOf, RejectParser, sampleOf } from './reject-parser.js';
import { checkContext, formatFor, inferredRoot, settingsFor } from './replay-options.js';

export interface ReplayOptions extends Omit<LoadRequest, 'inputs' | 'sinks'> {
  filter?: RejectFilter;
  /** An export whose texts were edited, or `-` for standard input. Only the rejects in it are replayed. */
  mended?: string;
}

/**
 * Runs a target's rejects through a pipeline: the given one, else their load's, written or inferred. Each leaves
 * `_etl_rejects` in the transaction that stores it. It prints nothing, and rejects with a LoadError.
 */
export async function replay(options: ReplayOptions): Promise<Summary> {
  const started = performance.now();
  const pipeline = options.pipeline === undefined ? undefined : await pipelineFrom(options.pipeline);
  const { to } = mergeSettings(pipeline?.settings ?? {}, options);
  if (to.length > 1) {
    throw new EtlError('ETL_USAGE', 'each target has rejects of its own.', { hint: 'Name one with --to.' });
  }
  const work = async (history: History): Promise<Summary> => {
    const run = new Replay(history, pipeline, options);
    const summary = (): Summary => summarise([{ writers: run.writers, corruptFiles: [] }], started);
    try {
      await run.execute();
      return summary();
    } catch (error) {
      throw error instanceof EtlError ? Object.assign(error, { summary: summary() }) : error;
    }
  };
  return History.use(to[0], work, true);
}

/** Where the rejects of one load go. */
interface Route {
  load: StoredLoad;
  parser: RejectParser;
  writer: TargetWriter;
  settings: Settings;
  /** The replay's own entry in the ledger, and how far into the original input it has got. */
  id: string;
  reached: number;
}

class Replay {
  readonly writers: TargetWriter[] = [];
  private readonly pipelines = new Map<string, Pipeline>();
  private open: { id: string; writer: TargetWriter; dedup: Deduplicator } | undefined;
  private route: Route | undefined;
  private readonly progress = { source: '', bytes: 0, totalBytes: undefined, records: 0 };
  private readonly notify = (message: string): void => this.options.onNotice?.(message);

  constructor(
    private readonly history: History,
    private readonly pipeline: Pipeline | undefined,
    private readonly options: ReplayOptions,
  ) {}

  async execute(): Promise<void> {
    const { history, options } = this;
    const { filter = {}, mended, signal } = options;
    const loads = new Map((await this.pickLoads(filter)).map((load) => [load.id, load]));
    let gone = 0;
    const pages =
      mended === undefined
        ? history.rejects([...loads.values()], filter.code)
        : editedRejects(await (mended === '-' ? standardInput() : oneInput(mended)), history, () => gone++);
    try {
      for await (const page of pages) {
        const rejects = page.filter(({ loadId, code }) => loads.has(loadId) && filter.code?.includes(code) !== false);
        if (rejects.length === 0) continue;
        const route = await this.routeFor(loads.get(rejects[0].loadId)!, rejects[0]);
        for (let first = 0; first < rejects.length; first += route.settings.batchSize) {
          if (signal?.aborted) throw stopped();
          await this.deliver(route, rejects.slice(first, first + route.settings.batchSize));
        }
      }
    } catch (error) {
      await this.closeWriter().catch(() => {});
      throw error;
    }
    await this.closeWriter();
    if (gone > 0) this.notify(`${gone} of the records in ${mended} had left the rejects already, and were skipped.`);
    if (this.writers.length === 0) this.notify(`${history.database.dialect.label} has no rejects to replay.`);
  }

  private async pickLoads(filter: RejectFilter): Promise<StoredLoad[]> {
    const main = this.pipeline?.mapping.tables.filter(({ schema }) => schema.main).map(({ schema }) => schema.name);
    const picked = [];
    for (const load of this.history.pick(filter, this.notify)) {
      const { tables } = await this.history.recipeOf(load.id);
      // One target may hold the rejects of several pipelines, and those of another would make nonsense of this one.
      if (main && !filter.load && tables.length > 0 && !main.some((table) => tables.includes(table))) {
        this.notify(leftOut(load, `it did not write to ${main.join(' or ')}`));
      } else if (tables.length === 0 || (await this.history.database.describe(tables[0]))) picked.push(load);
      else this.notify(`The table ${tables[0]} has been dropped. Load ${load.source} again, instead of its rejects.`);
    }
    return picked;
  }

  private async routeFor(load: StoredLoad, first: ReplayRecord): Promise<Route> {
    let { route } = this;
    if (route?.load !== load) route = await this.plan(load, first);
    else if (first.byte >= route.reached) return route;
    route.writer.begin(undefined, 0);
    return (this.route = { ...route, id: randomUUID(), reached: 0 });
  }

  private async plan(load: StoredLoad, first: ReplayRecord): Promise<Route> {
    const recipe = await this.history.recipeOf(load.id);
    const pipeline = this.pipeline ?? (await this.pipelineOf(load));
    const settings = settingsFor(
      { ...(JSON.parse(recipe.options) as Partial<Settings>), ...pipeline?.settings },
      this.options,
    );
    const format = await formatFor(JSON.parse(recipe.format) as FormatOptions, settings);
    if (pipeline) checkContext(load, format, pipeline);

    const planner = pipeline
      ? pipelinePlanner(pipeline, settings)
      : new InferringPlanner(inferredRoot(load), settings, this.notify);
    const writer = await this.writerFor(planner.id, settings);
    const plan =
      planner instanceof InferringPlanner
        ? await planner.planFrom(format, sampleOf(first, format), [writer])
        : planOf(format, completeMapping(pipeline!.mapping, settings), settings);
    return { load, parser: new RejectParser(plan, planner), writer, settings, id: '', reached: 0 };
  }

  private async pipelineOf({ pipelineFile }: StoredLoad): Promise<Pipeline | undefined> {
    if (pipelineFile === undefined) return undefined;
    if (!this.pipelines.has(pipelineFile)) {
      this.notify(`Replaying through the pipeline ${pipelineFile}.`);
      this.pipelines.set(pipelineFile, await pipelineFrom(pipelineFile));
    }
    return this.pipelines.get(pipelineFile);
  }

  private async writerFor(id: string, settings: Settings): Promise<TargetWriter> {
    const mode = settings.write === 'append' ? 'append' : 'upsert';
    if (this.open?.id === `${mode} ${id}`) return this.open.writer;
    await this.closeWriter();
    const { notify, options } = this;
    const { dialect } = this.history.database;
    const terms = {
      pipeline: id,
      mode,
      inputs: '',
      reload: false,
      concurrency: 1,
      signal: options.signal,
      notify,
    } as const;
    // It shares the history's dialect, since one process may open a DuckDB file only once.
    const sink = new SqlSink(dialect.label, dialect, terms);
    const writer = new TargetWriter(
      sink,
      settings,
      { seconds: settings.retrySeconds, signal: options.signal, notify },
      options,
    );
    const dedup = new Deduplicator({
      bloomBytes: settings.bloomMb * MEGABYTE,
      cacheBytes: settings.cacheMb * MEGABYTE,
    });
    this.open = { id: `${mode} ${id}`, writer, dedup };
    this.writers.push(writer);
    await writer.retry(() => sink.open());
    return writer;
  }

  private async closeWriter(): Promise<void> {
    const writer = this.open?.writer;
    this.open = undefined;
    await writer?.retry(() => writer.sink.finish(true)).finally(() => writer.sink.close());
  }

  /** A batch ends early where the tables have to change, and before a record that ends the replay. */
  private async deliver(route: Route, rejects: ReplayRecord[]): Promise<void> {
    const batch: Batch = [];
    const [{ source }] = rejects;
    try {
      for (const reject of rejects) {
        const segment = await route.parser.parse(reject);
        if (route.settings.onError === 'fail' && segment.statuses[0] === RecordStatus.Rejected) {
          throw EtlError.of(segment.problems.get(0)!, positionOf(reject));
        }
        if (segment.schema !== batch[0]?.schema) await this.commit(route, batch.splice(0), source);
        batch.push(this.open!.dedup.judge(segment));
      }
    } finally {
      await this.commit(route, batch, source);
    }
  }

  private async commit(route: Route, batch: Batch, source: string): Promise<void> {
    if (batch.length === 0) return;
    const { load, writer, id } = route;
    const replay = { loadId: load.id, offsets: batch.map(({ offset }) => offset) };
    await writer.deliver(batch, { id, source, location: load.location, headBytes: 0, headDigest: '', replay });
    route.reached = batch[batch.length - 1].end.offset;
    this.progress.records += batch.length;
    for (const { raw } of batch) this.progress.bytes += raw.length;
    this.options.onProgress?.({ ...this.progress, source });
  }
}
