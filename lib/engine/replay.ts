import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import type { Pipeline } from '../config/pipeline.js';
import { type Batch, Fate } from '../core/batch.js';
import { EtlError } from '../core/errors.js';
import { MEGABYTE } from '../core/limits.js';
import { Deduplicator } from '../dedup/deduplicator.js';
import type { FormatOptions } from '../formats/index.js';
import { contextNames } from '../mapping/context-names.js';
import type { StoredLoad } from '../sinks/sink.js';
import { History, leftOut, type RejectFilter } from '../sinks/sql/history.js';
import { SqlSink } from '../sinks/sql/sql-sink.js';
import { Content } from '../sources/content.js';
import { fileInput, streamInput } from '../sources/input.js';
import { standardInput } from '../sources/stdin.js';
import { Lane } from './lane.js';
import { summarise } from './load.js';
import { type Candidate, mendedRejects } from './mended.js';
import { type LoadOptions, mergeSettings, type Settings, type Summary } from './options.js';
import { schemaOf } from './parse-stage.js';
import type { Plan } from './plan.js';
import { pipelinePlanner } from './planner.js';
import { documentOf, RejectParser } from './reject-parser.js';
import { stopped } from './retry.js';

export interface ReplayOptions extends Omit<LoadOptions, 'inputs'> {
  filter?: RejectFilter;
  /** An export whose texts were edited, or `-` for standard input. Only the rejects in it are replayed. */
  mended?: string;
}

/**
 * Runs a target's rejects through a pipeline: the given one, else that of their load. Each leaves `_etl_rejects` in
 * the transaction that stores it. It prints nothing, and rejects with a LoadError.
 */
export async function replay(options: ReplayOptions): Promise<Summary> {
  const started = performance.now();
  const pipeline = options.pipeline === undefined ? undefined : await readPipeline(options.pipeline);
  const { to } = mergeSettings(pipeline?.settings ?? {}, { ...options, inputs: [] });
  if (to.length > 1) {
    throw new EtlError('ETL_USAGE', 'each target has rejects of its own.', { hint: 'Name one with --to.' });
  }
  return History.use(to[0], async (history) => {
    const run = new Replay(history, pipeline, options);
    const summary = (): Summary => summarise([{ lanes: run.lanes, corruptFiles: [] }], started);
    try {
      await run.execute();
      return summary();
    } catch (error) {
      throw error instanceof EtlError ? Object.assign(error, { summary: summary() }) : error;
    }
  });
}

/** Where the rejects of one load go. */
interface Route {
  load: StoredLoad;
  parser: RejectParser;
  lane: Lane;
  settings: Settings;
  /** The replay's own entry in the ledger, and how far into the original input it has got. */
  id: string;
  reached: number;
}

class Replay {
  readonly lanes: Lane[] = [];
  private readonly pipelines = new Map<string, Pipeline>();
  private open: { id: string; lane: Lane; dedup: Deduplicator } | undefined;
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
        : mendedRejects(await (mended === '-' ? standardInput() : fileInput(mended)), history, () => gone++);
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
      await this.closeLane().catch(() => {});
      throw error;
    }
    await this.closeLane();
    if (gone > 0) this.notify(`${gone} of the records in ${mended} had left the rejects already, and were skipped.`);
    if (this.lanes.length === 0) this.notify(`${history.database.dialect.label} has no rejects to replay.`);
  }

  private async pickLoads(filter: RejectFilter): Promise<StoredLoad[]> {
    const main = this.pipeline?.mapping.tables.filter(({ schema }) => schema.main).map(({ schema }) => schema.name);
    const picked = [];
    for (const load of this.history.pick(filter, this.notify)) {
      const { tables } = await this.history.recipeOf(load.id);
      // One target may hold the rejects of several pipelines, and those of another would make nonsense of this one.
      if (main && !filter.load && !main.some((table) => tables.includes(table))) {
        this.notify(leftOut(load, `it did not write to ${main.join(' or ')}`));
      } else if (await this.history.hasTable(tables[0])) picked.push(load);
      else this.notify(`The table ${tables[0]} has been dropped. Load ${load.source} again, instead of its rejects.`);
    }
    return picked;
  }

  private async routeFor(load: StoredLoad, first: Candidate): Promise<Route> {
    let { route } = this;
    if (route?.load !== load) route = await this.plan(load, first);
    else if (first.byte >= route.reached) return route;
    route.lane.begin(undefined, 0);
    return (this.route = { ...route, id: randomUUID(), reached: 0 });
  }

  private async plan(load: StoredLoad, first: Candidate): Promise<Route> {
    const format = JSON.parse((await this.history.recipeOf(load.id)).format) as FormatOptions;
    const pipeline = this.pipeline ?? (await this.pipelineOf(load));
    // A pipeline that overwrites or drops says so about whole inputs. Here it would lose the rows, or the rejects.
    const { write, onError } = pipeline.settings;
    const kept = { write: write === 'append' ? write : undefined, onError: onError === 'drop' ? undefined : onError };
    const settings = mergeSettings({ ...pipeline.settings, ...kept }, { ...this.options, inputs: [] });
    const planner = pipelinePlanner(pipeline, settings);
    const input = streamInput(Readable.from([documentOf(first, format)]), first.source);
    const planned = await planner.planFor(input, Content.open(input), []);
    checkContext(load, format, planned);

    const plan = { ...planned, format };
    const lane = await this.laneFor(planner.id, settings);
    await lane.prepare(schemaOf(plan));
    return { load, parser: new RejectParser(plan), lane, settings, id: '', reached: 0 };
  }

  private async pipelineOf({ pipelineFile }: StoredLoad): Promise<Pipeline> {
    if (pipelineFile === undefined) throw new EtlError('ETL_USAGE', 'no pipeline is given.');
    if (!this.pipelines.has(pipelineFile)) {
      this.notify(`Replaying through the pipeline ${pipelineFile}.`);
      this.pipelines.set(pipelineFile, await readPipeline(pipelineFile));
    }
    return this.pipelines.get(pipelineFile)!;
  }

  private async laneFor(id: string, settings: Settings): Promise<Lane> {
    if (this.open?.id === id) return this.open.lane;
    await this.closeLane();
    const { notify, options } = this;
    const { dialect } = this.history.database;
    const mode = settings.write === 'append' ? 'append' : 'upsert';
    const terms = { pipeline: id, mode, inputs: '', reload: false, concurrency: 1, notify } as const;
    // It shares the history's dialect, since one process may open a DuckDB file only once.
    const sink = new SqlSink(dialect.label, dialect, terms);
    const lane = new Lane(sink, settings, { seconds: settings.retrySeconds, signal: options.signal, notify }, options);
    const dedup = new Deduplicator({
      bloomBytes: settings.bloomMb * MEGABYTE,
      cacheBytes: settings.cacheMb * MEGABYTE,
    });
    this.open = { id, lane, dedup };
    this.lanes.push(lane);
    await lane.retry(() => sink.open());
    return lane;
  }

  private async closeLane(): Promise<void> {
    const lane = this.open?.lane;
    this.open = undefined;
    await lane?.retry(() => lane.sink.finish(true)).finally(() => lane.sink.close());
  }

  private async deliver(route: Route, rejects: Candidate[]): Promise<void> {
    const { load, lane, id, settings } = route;
    const batch: Batch = [];
    let failure: EtlError | undefined;
    for (const reject of rejects) {
      const segment = await route.parser.parse(reject);
      if (settings.onError === 'fail' && segment.fates[0] === Fate.Rejected) {
        failure = EtlError.of(segment.problems.get(0)!, {
          source: reject.source,
          line: reject.line,
          byte: reject.byte,
        });
        break;
      }
      batch.push(this.open!.dedup.judge(segment));
      this.progress.bytes += reject.raw.length;
    }
    if (batch.length > 0) {
      const replay = { loadId: load.id, offsets: batch.map(({ offset }) => offset) };
      const [{ source }] = rejects;
      await lane.deliver(batch, { id, source, location: load.location, headBytes: 0, headDigest: '', replay });
      route.reached = batch[batch.length - 1].end.offset;
      this.progress.records += batch.length;
      this.options.onProgress?.({ ...this.progress, source });
    }
    if (failure) throw failure;
  }
}

async function readPipeline(nameOrFile: string): Promise<Pipeline> {
  return (await import('../config/pipeline-file.js')).readPipeline(nameOrFile);
}

/** A reject has only those ancestors' attributes and headers that its own load read. Others would be NULL unnoticed. */
function checkContext({ source }: StoredLoad, stored: FormatOptions, { mapping }: Plan): void {
  if (stored.name !== 'xml') return;
  const kept = stored.contextNames;
  const isKept = (name: string): boolean =>
    name.startsWith('@') ? kept.some((other) => other.startsWith('@')) : kept.includes(name) || kept.includes('*');
  const missing = contextNames(mapping).find((name) => name !== '..' && !isKept(name));
  if (missing === undefined) return;
  throw new EtlError('ETL_USAGE', `the pipeline reads ${missing} outside the record, and the rejects do not have it.`, {
    position: { source },
    hint: 'Load the input again with this pipeline and --reload.',
  });
}
