import type { Settings } from '../config/settings.js';
import { sha256 } from '../core/digest.js';
import { EtlError, formatCount, hasKind } from '../core/errors.js';
import { MEGABYTE } from '../core/limits.js';
import { stopped } from '../core/retry.js';
import type { ConnectionCache } from '../db/connection-cache.js';
import { Deduplicator } from '../dedup/deduplicator.js';
import { createSink } from '../sinks/registry.js';
import { appendRejects, checkRejectsFolder, DEFAULT_REJECTS_FOLDER } from '../sinks/reject-files.js';
import type { Team } from '../sinks/sink.js';
import type { Content } from '../sources/content.js';
import { type Input, isPipe } from '../sources/input.js';
import { measure } from '../telemetry/metrics.js';
import { type InputExecutor, InputRun } from './input-run.js';
import type { LoadRequest, Observer } from './options.js';
import { schemaOf } from './plan/plan.js';
import type { Planner } from './plan/planner.js';
import { type ResumePoint, ResumeResolver } from './resume/resume-resolver.js';
import type { RunResources } from './stream-pipeline.js';
import { TargetWriter } from './target-writer.js';
import type { ParserPool } from './threads/parser-pool.js';
import { checkRecordName, describeUnstored } from './unmapped-content.js';

export interface RunContext extends Observer, Pick<LoadRequest, 'sinks'> {
  settings: Settings;
  pool: ParserPool;
  connections?: ConnectionCache;
  signal: AbortSignal | undefined;
  notify(message: string): void;
  open(input: Input): Content;
  /** Is awaited when the targets have all of an input that is no pipe. */
  onFinished?(input: Input, resumePoints: ResumePoint[]): Promise<void>;
  /** These two are set where other processes do the reading and writing. */
  team?: Team;
  executor?: InputExecutor;
}

export function noteSkipped({ name }: Input, { onInput, notify }: RunContext): void {
  onInput?.(name, 'skipped');
  notify(`${name} is loaded already, and is skipped. Use --reload to load it again.`);
}

/** Loads inputs that share one pipeline into all the targets, one input after another. */
export class PipelineRun {
  readonly writers: TargetWriter[] = [];
  corruptFiles: string[] = [];
  /** The input at hand, and how much of it the metrics know to be read. */
  current: { input: Input; content: Content; measured: number } | undefined;
  /** The stored bytes of the inputs that are done. */
  bytesDone = 0;
  private readonly resources: RunResources;
  /** Pipes that were read to their end. Only the very last step calls them finished, since after it they load anew. */
  private readonly pipes: { load: InputRun; resolver: ResumeResolver }[] = [];

  constructor(
    private readonly planner: Planner,
    public context: RunContext,
    /** That of an earlier run on the same terms, which knows more of the stored keys than a new one. */
    readonly dedup = new Deduplicator({
      bloomBytes: context.settings.bloomMb * MEGABYTE,
      cacheBytes: context.settings.cacheMb * MEGABYTE,
    }),
  ) {
    const { settings, pool, signal } = context;
    this.resources = { settings, pool, signal, dedup };
  }

  /**
   * Loads the inputs, completes the tables and closes. With `mayStayOpen`, a run whose tables lack nothing stays open
   * instead, and resolves with true. It can then be executed again, with the same settings and signal.
   */
  async execute(inputs: Input[], context = this.context, mayStayOpen = false): Promise<boolean> {
    [this.context, this.corruptFiles, this.bytesDone] = [context, [], 0];
    let staysOpen = false;
    try {
      if (this.writers.length === 0) await this.openWriters(inputs);
      for (const writer of this.writers) writer.restart();
      // Anyone may have changed the tables since the last inputs, so their rows prove nothing about a repeat.
      this.resources.dedup.forgetVersions();
      try {
        for (const input of inputs) await this.loadInput(input);
      } catch (error) {
        // What was committed gets its constraints, unless the user is waiting for the run to stop.
        if (hasKind(error, 'input') || hasKind(error, 'record') || hasKind(error, 'config')) {
          await Promise.allSettled(this.writers.map(({ sink }) => sink.finish(false)));
        }
        throw error;
      }
      staysOpen = mayStayOpen && this.pipes.length === 0 && this.writers.every(({ sink }) => sink.settled);
      if (!staysOpen) await this.onAllWriters((writer) => writer.retry(() => writer.sink.finish(true)));
      for (const { load } of this.pipes) await load.mark('finished');
      return staysOpen;
    } finally {
      if (!staysOpen) await this.close();
    }
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.writers.map(({ sink }) => sink.close()));
  }

  measureReading(): void {
    if (!this.current) return;
    const { bytesRead } = this.current.content;
    measure('bytesRead', bytesRead - this.current.measured);
    this.current.measured = bytesRead;
  }

  private async openWriters(inputs: Input[]): Promise<void> {
    const { settings, signal, connections } = this.context;
    // The lanes may outlast the context that they were opened in.
    const notify = (message: string): void => this.context.notify(message);
    const observer: Observer = {
      onReject: (reject) => this.context.onReject?.(reject),
      verify: async () => this.context.verify?.(),
    };
    const options = {
      pipeline: this.planner.id,
      mode: settings.write ?? 'upsert',
      inputs: sha256(JSON.stringify(inputs.map(({ location }) => location))),
      reload: settings.reload,
      concurrency: settings.writeConcurrency,
      team: this.context.team,
      connections,
      signal,
      notify,
    };
    for (const target of [...settings.to, ...(this.context.sinks ?? [])]) {
      const sink = await (typeof target === 'string' ? createSink(target, options) : target(options));
      if (this.writers.some((writer) => writer.sink.label === sink.label)) {
        throw new EtlError('ETL_USAGE', `the target ${sink.label} is given twice.`);
      }
      const writer = new TargetWriter(sink, settings, { seconds: settings.retrySeconds, signal, notify }, observer);
      writer.countsRecords = this.writers.length === 0;
      this.writers.push(writer);
    }
    const printing = this.writers[settings.to.indexOf('-')];
    const unheard = settings.to.length === 0 && !this.context.onReject;
    const keeper = settings.badRecordsPath || unheard ? this.writers[0] : printing;
    if (keeper && settings.onError !== 'drop') keeper.rejectsFolder = settings.badRecordsPath ?? DEFAULT_REJECTS_FOLDER;
    // The files are written after each commit, which would be too late to find that they cannot be.
    if (settings.badRecordsPath) await checkRejectsFolder(settings.badRecordsPath);

    await this.onAllWriters((writer) => writer.open());
  }

  private async loadInput(input: Input): Promise<void> {
    const { settings, signal, notify, onInput, onFinished, verify } = this.context;
    if (signal?.aborted) throw stopped();
    const content = this.context.open(input);
    const resolver = new ResumeResolver(input, content, settings, this.context);
    const close = (): void => content.close();
    signal?.addEventListener('abort', close);
    this.current = { input, content, measured: 0 };
    try {
      const plan = await this.planner
        .planFor(input, content, this.writers)
        .catch((error: unknown) => this.failInput(input, undefined, error));
      if (!plan) return;
      await this.onAllWriters((writer) => writer.prepare(schemaOf(plan)));
      const resumePoints = await resolver.resolve(this.writers, plan.format.name);
      const load = new InputRun(input, content, resumePoints, this.resources);
      if (!load.needed) {
        await onFinished?.(input, resumePoints);
        return noteSkipped(input, this.context);
      }
      if (load.records > 0 && !input.growth) {
        notify(`Resuming ${input.name} after ${formatCount(load.records)} records.`);
        this.context.onResume?.(load.records);
      }
      try {
        const outside = await load.run(plan, this.planner, this.context.executor);
        if (load.records === 0 && plan.format.name === 'xml') checkRecordName(input.name, plan.format.records, outside);
        if (load.records === 0) notify(`${input.name} has no records.`);
        const unstored = plan.expected && describeUnstored(plan.format, outside);
        if (unstored) notify(`${input.name} has content outside its records, which is not stored: ${unstored}.`);
      } catch (error) {
        return await this.failInput(input, load, error);
      }
      await verify?.();
      if (isPipe(input)) this.pipes.push({ load, resolver });
      else if (!input.growth) await load.mark('finished').then(() => onFinished?.(input, resumePoints));
      onInput?.(input.name, 'loaded');
    } catch (error) {
      throw signal?.aborted ? stopped() : error;
    } finally {
      signal?.removeEventListener('abort', close);
      content.close();
      this.bytesDone += input.size ?? content.bytesRead;
      this.measureReading();
      this.current = undefined;
      if (this.pipes.at(-1)?.resolver !== resolver) await resolver.release();
    }
  }

  private async failInput(input: Input, load: InputRun | undefined, error: unknown): Promise<void> {
    const { settings, notify, signal } = this.context;
    const code = error instanceof EtlError ? error.code : undefined;
    // The load that these two run into is not this input's, and stays as it is.
    if (code !== 'ETL_CHANGED' && code !== 'ETL_CONFLICT') {
      await load?.mark(code === 'ETL_NO_RECORDS' ? 'abandoned' : signal?.aborted ? 'stopped' : 'failed', error);
    }
    if (!signal?.aborted) this.context.onInput?.(input.name, 'failed');
    if (!hasKind(error, 'input') || signal?.aborted) throw error;

    const folder = settings.badRecordsPath;
    const { line = 0, byte = 0 } = error.position ?? {};
    const file = {
      code: error.code,
      reason: error.reason,
      source: input.name,
      line,
      byte,
      raw: Buffer.alloc(0),
      context: '',
    };
    if (folder) await appendRejects(folder, 'files', [file]);
    if (!settings.skipCorruptFiles) throw error;
    this.corruptFiles.push(input.name);
    notify(`${error.message} The rest of this file is skipped. [${error.code}]`);
  }

  /** Returns only when all have ended, so that none is still at work when the sinks close. */
  private async onAllWriters(work: (writer: TargetWriter) => Promise<void>): Promise<void> {
    for (const result of await Promise.allSettled(this.writers.map(work)))
      if (result.status === 'rejected') throw result.reason;
  }
}
