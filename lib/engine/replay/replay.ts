import { randomUUID } from 'node:crypto';
import type { Pipeline, ShortPipeline } from '../../config/pipeline/pipeline.js';
import { mergeSettings, type Settings } from '../../config/settings.js';
import { type Batch, RecordStatus } from '../../core/batch.js';
import { EtlError } from '../../core/errors.js';
import { MEGABYTE } from '../../core/limits.js';
import { stopped } from '../../core/retry.js';
import { Deduplicator } from '../../dedup/deduplicator.js';
import type { FormatOptions } from '../../formats/index.js';
import { type OpenRows, openRowsIn } from '../../sinks/open-rows.js';
import type { StoredLoad } from '../../sinks/sink.js';
import { History, type RejectFilter, skippedLoadNotice } from '../../sinks/sql/ledger/history.js';
import { oneInput } from '../../sources/inputs.js';
import { standardInput } from '../../sources/stdin.js';
import { pipelineFrom } from '../configure.js';
import type { LoadRequest, Summary } from '../load-request.js';
import { openTarget } from '../open-target.js';
import { InferringPlanner } from '../plan/inferring-planner.js';
import { completeMapping, pipelinePlanner, planOf } from '../plan/planner.js';
import { summarise } from '../summary.js';
import type { TargetWriter } from '../target-writer.js';
import { editedRejects, type ReplayRecord } from './edited-rejects.js';
import { positionOf, RejectParser, sampleOf } from './reject-parser.js';
import { checkContext, formatFor, inferredRoot, mainTablesOf, settingsFor } from './replay-options.js';

export interface ReplayOptions extends Omit<LoadRequest, 'inputs' | 'sinks' | 'onRoutineNotice'> {
  filter?: RejectFilter;
  /** An export in which records were fixed, or `-` for standard input. Only the rejects in it are replayed. */
  mended?: string;
  /** The schema of loads whose `table` was `SCHEMA.NAME`. */
  targetSchema?: string;
}

/**
 * Runs a target's rejects through the given pipeline, or else through the written or inferred pipeline of their load.
 * A reject leaves `_etl_rejects` in the transaction that stores its rows. Prints nothing, and rejects with a LoadError.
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
  return History.use(to[0], work, { schema: options.targetSchema, needsRows: true, writes: true });
}

/** How the rejects of one load are parsed, and where they go. */
interface LoadReplay {
  load: StoredLoad;
  parser: RejectParser;
  writer: TargetWriter;
  settings: Settings;
  /** The id of the replay's own entry in the ledger, and the offset in the original input that it has reached. */
  id: string;
  reached: number;
}

class Replay {
  readonly writers: TargetWriter[] = [];
  private readonly pipelines = new Map<string, Pipeline | ShortPipeline>();
  /** The writer in use. Its `key` is the write mode and the pipeline. */
  private openWriter: { key: string; writer: TargetWriter; dedup: Deduplicator } | undefined;
  private current: LoadReplay | undefined;
  private readonly progress = { source: '', bytes: 0, totalBytes: undefined, records: 0 };
  private readonly notify = (message: string): void => this.options.onNotice?.(message);

  constructor(
    private readonly history: History,
    private readonly pipeline: Pipeline | ShortPipeline | undefined,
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
        const rejects = page.filter(({ loadId, code }) => loads.has(loadId) && (filter.code?.includes(code) ?? true));
        if (rejects.length === 0) continue;
        const current = await this.replayOf(loads.get(rejects[0].loadId)!, rejects[0]);
        for (let first = 0; first < rejects.length; first += current.settings.batchSize) {
          if (signal?.aborted) throw stopped();
          await this.replayPage(current, rejects.slice(first, first + current.settings.batchSize));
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
    const main = this.pipeline && mainTablesOf(this.pipeline);
    const picked = [];
    for (const load of this.history.loadsWithRejects(filter, this.notify)) {
      const { tables } = await this.history.replaySettingsOf(load.id);
      // One target may hold the rejects of several pipelines, and another pipeline's rejects would map to nonsense.
      if (main && !filter.load && tables.length > 0 && !main.some((table) => tables.includes(table))) {
        this.notify(skippedLoadNotice(load, `it did not write to ${main.join(' or ')}`));
      } else if (tables.length === 0 || (await this.history.database.describe(tables[0]))) picked.push(load);
      else this.notify(`The table ${tables[0]} has been dropped. Load ${load.source} again, instead of its rejects.`);
    }
    return picked;
  }

  private async replayOf(load: StoredLoad, first: ReplayRecord): Promise<LoadReplay> {
    const previous = this.current?.load === load ? this.current : undefined;
    if (previous && first.byte >= previous.reached) return previous;
    // The offsets within a ledger entry only go up, so a reject that lies further back starts a new entry.
    const planned = previous ?? (await this.plan(load, first));
    planned.writer.beginInput(undefined, 0);
    this.current = { ...planned, id: randomUUID(), reached: 0 };
    return this.current;
  }

  private async plan(load: StoredLoad, first: ReplayRecord): Promise<Omit<LoadReplay, 'id' | 'reached'>> {
    const stored = await this.history.replaySettingsOf(load.id);
    // A short pipeline adjusts inferred loads. Any other load keeps its own pipeline.
    const isForLoad = this.pipeline?.mapping !== undefined || load.pipelineFile === undefined;
    const given = (isForLoad ? this.pipeline : undefined) ?? (await this.pipelineOf(load));
    const pipeline = given?.mapping && given;
    const settings = settingsFor(
      { ...(JSON.parse(stored.options) as Partial<Settings>), ...given?.settings },
      this.options,
    );
    const format = await formatFor(JSON.parse(stored.format) as FormatOptions, settings);
    if (pipeline) checkContext(load, format, pipeline);

    const planner = pipeline
      ? pipelinePlanner(pipeline, settings)
      : new InferringPlanner(inferredRoot(load), settings, this.notify);
    const writer = await this.writerFor(planner.id, settings);
    const plan =
      planner instanceof InferringPlanner
        ? await planner.planFrom(format, sampleOf(first, format), [writer])
        : planOf(format, completeMapping(pipeline!.mapping, settings), settings);
    return { load, parser: new RejectParser(plan, planner), writer, settings };
  }

  private async pipelineOf({ pipelineFile }: StoredLoad): Promise<Pipeline | ShortPipeline | undefined> {
    if (pipelineFile === undefined) return undefined;
    if (!this.pipelines.has(pipelineFile)) {
      this.notify(`Replaying through the pipeline ${pipelineFile}.`);
      this.pipelines.set(pipelineFile, await pipelineFrom(pipelineFile));
    }
    return this.pipelines.get(pipelineFile);
  }

  private async writerFor(id: string, settings: Settings): Promise<TargetWriter> {
    const mode = settings.write === 'append' ? 'append' : 'upsert';
    const key = `${mode} ${id}`;
    if (this.openWriter?.key === key) return this.openWriter.writer;
    await this.closeWriter();
    const { signal, onReject, verify } = this.options;
    const writer = await openTarget(this.history.database.dialect, {
      pipeline: id,
      settings: { ...settings, writeConcurrency: 1 },
      notify: this.notify,
      signal,
      onReject: onReject?.bind(this.options),
      verify: verify?.bind(this.options),
    });
    const dedup = new Deduplicator({
      bloomBytes: settings.bloomMb * MEGABYTE,
      cacheBytes: settings.cacheMb * MEGABYTE,
    });
    this.openWriter = { key, writer, dedup };
    this.writers.push(writer);
    await writer.connect('full');
    return writer;
  }

  private async closeWriter(): Promise<void> {
    const writer = this.openWriter?.writer;
    this.openWriter = undefined;
    await writer?.finish().finally(() => writer.close());
  }

  /** Commits the rejects as one batch. The batch ends early if the tables or the open rows change, or if a record fails the replay. */
  private async replayPage(current: LoadReplay, rejects: ReplayRecord[]): Promise<void> {
    const batch: Batch = [];
    const [{ source }] = rejects;
    let openIds = '';
    try {
      for (const reject of rejects) {
        const segment = await current.parser.parse(reject);
        if (current.settings.onError === 'fail' && segment.statuses[0] === RecordStatus.Rejected) {
          throw EtlError.of(segment.problems.get(0)!, positionOf(reject));
        }
        const isElsewhere = openRowsOf(current.load, reject.context).ids.join() !== openIds;
        if (segment.schema !== batch[0]?.schema || isElsewhere) await this.commit(current, batch.splice(0), source);
        openIds = openRowsOf(current.load, reject.context).ids.join();
        batch.push(this.openWriter!.dedup.classify(segment));
      }
    } finally {
      await this.commit(current, batch, source);
    }
  }

  private async commit(current: LoadReplay, batch: Batch, source: string): Promise<void> {
    if (batch.length === 0) return;
    const { load, writer, id } = current;
    const replay = { loadId: load.id, offsets: batch.map(({ offset }) => offset) };
    const open = openRowsOf(load, batch[0].contexts[0][1]);
    await writer.prepare(batch[0].schema);
    await writer.continueOpenRows(open);
    const hasOpenRows = open.ids.length > 0;
    await writer.write(batch, {
      id,
      source,
      location: load.location,
      headBytes: 0,
      headDigest: '',
      replay,
      hasOpenRows,
    });
    current.reached = batch[batch.length - 1].end.offset;
    this.progress.records += batch.length;
    for (const { raw } of batch) this.progress.bytes += raw.length;
    this.options.onProgress?.({ ...this.progress, source });
  }
}

/** The open rows around a reject. A table that the document got only after the reject has its row at the load's end. */
function openRowsOf({ reached }: StoredLoad, context: string): OpenRows {
  return { ids: [...new Map([...openRowsIn(reached.context).ids, ...openRowsIn(context).ids])], records: [] };
}
