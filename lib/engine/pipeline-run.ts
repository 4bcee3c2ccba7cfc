import { sha256 } from '../core/digest.js';
import { EtlError, formatCount, hasCode, hasKind } from '../core/errors.js';
import { MEGABYTE } from '../core/limits.js';
import { stopped } from '../core/retry.js';
import { Deduplicator } from '../dedup/deduplicator.js';
import { appendRejects, checkRejectsFolder, DEFAULT_REJECTS_FOLDER } from '../sinks/reject-files.js';
import type { Content } from '../sources/content.js';
import { type Input, isPipe } from '../sources/input.js';
import { inputFormat } from '../sources/input-format.js';
import { measure } from '../telemetry/metrics.js';
import type { Notify } from './load-request.js';
import { openTarget } from './open-target.js';
import { OverwriteGuard } from './overwrite-guard.js';
import { type InputResult, PendingInput } from './pending-input.js';
import type { Plan } from './plan/plan.js';
import type { Planner } from './plan/planner.js';
import type { InputFingerprint } from './resume/input-digest.js';
import { withRoot } from './resume/reading.js';
import { ResumeResolver } from './resume/resume-resolver.js';
import { reportSkipped, type RunContext } from './run-context.js';
import { runRange, type RunResources } from './stream-pipeline.js';
import type { TargetWriter } from './target-writer.js';
import { checkUnmapped } from './unmapped-content.js';

/** Loads inputs that share one pipeline into all the targets, one input after another. */
export class PipelineRun {
  readonly writers: TargetWriter[] = [];
  readonly corruptFiles: string[] = [];
  /** The inputs that were not loaded because they belong to another root table, each with that table. */
  readonly handedBack = new Map<Input, string>();
  private readonly resources: RunResources;
  /** The input being read. `measured` is how many of its bytes the metrics have counted. */
  private current: { input: Input; content: Content; measured: number } | undefined;
  /** The stored size of the inputs that are done. */
  private bytesDone = 0;
  private overwrite: OverwriteGuard | undefined;
  private hasLookedAtTables = false;
  /** Pipes that were read to their end. They are marked finished last of all, because a finished pipe loads anew. */
  private readonly pipes: { pending: PendingInput; fingerprint: InputFingerprint }[] = [];

  constructor(
    private readonly planner: Planner,
    private context: RunContext,
    /** May come from an earlier run with the same settings, and then already knows some of the stored keys. */
    readonly dedup = new Deduplicator({
      bloomBytes: context.settings.bloomMb * MEGABYTE,
      cacheBytes: context.settings.cacheMb * MEGABYTE,
    }),
  ) {
    const { settings, pool, signal } = context;
    this.resources = { settings, pool, signal, dedup };
  }

  get signal(): AbortSignal | undefined {
    return this.resources.signal;
  }

  /** The input being read, if any, and the stored bytes read of all the inputs. */
  get progress(): { source: string | undefined; bytes: number } {
    return { source: this.current?.input.name, bytes: this.bytesDone + (this.current?.content.bytesRead ?? 0) };
  }

  /**
   * Loads the inputs, completes the tables and closes the targets. With `mayStayOpen`, a run whose tables are already
   * complete stays open instead. It can then load more inputs, in a context with the same settings and signal.
   */
  async load(inputs: Input[], context: RunContext, mayStayOpen: boolean): Promise<{ isOpen: boolean }> {
    this.context = context;
    this.corruptFiles.length = 0;
    this.handedBack.clear();
    this.bytesDone = 0;
    this.overwrite =
      context.settings.write === 'overwrite' ? new OverwriteGuard(this.planner, this.writers, context) : undefined;
    let isOpen = false;
    try {
      if (this.writers.length === 0) await this.openTargets(inputs);
      for (const writer of this.writers) writer.resetCounts();
      // Anyone may have changed the tables since the last load, so a row equal to one of that load's is not a repeat.
      this.dedup.clearRecentRows();
      try {
        for (const input of inputs) await this.loadInput(input);
      } catch (error) {
        // The committed rows get their constraints, unless the user is waiting for the run to stop.
        const isAboutData = hasKind(error, 'input') || hasKind(error, 'record') || hasKind(error, 'config');
        if (isAboutData || hasCode(error, 'ETL_TOO_MANY_ERRORS', 'ETL_EVOLVE')) {
          await Promise.allSettled(this.writers.map(({ sink }) => sink.finish(false)));
        }
        throw error;
      }
      await this.overwrite?.check();
      isOpen = mayStayOpen && this.pipes.length === 0 && this.writers.every(({ sink }) => sink.isComplete);
      if (!isOpen) await this.onAllWriters((writer) => writer.finish());
      for (const { pending, fingerprint } of this.pipes) await pending.markFinished(fingerprint);
      return { isOpen };
    } finally {
      if (!isOpen) await this.close();
    }
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.writers.map((writer) => writer.close()));
  }

  /** Notifies the load that the run is working for now. */
  readonly notify: Notify = (message, kind) => this.context.notify(message, kind);

  /** Adds the bytes read since the last call to the metrics. */
  measureReading(): void {
    if (!this.current) return;
    const { bytesRead } = this.current.content;
    measure('bytesRead', bytesRead - this.current.measured);
    this.current.measured = bytesRead;
  }

  private async loadInput(input: Input): Promise<void> {
    const { settings, signal, opener, observer, notify, executor, onFinished } = this.context;
    if (signal?.aborted) throw stopped();
    const content = opener.open(input, settings.encoding);
    const resolver = new ResumeResolver(input, content, settings, this.context);
    const close = (): void => content.close();
    signal?.addEventListener('abort', close);
    this.current = { input, content, measured: 0 };
    let keepsLocks = false;
    try {
      const pending = await this.planAndResume(input, content, resolver);
      if (!pending) return;
      let result: InputResult;
      try {
        result = executor ? await executor(pending) : await runRange(pending.remainder(), pending);
        checkUnmapped(input.name, pending.plan, pending.earlierRecords + result.records, result.unmapped, notify);
      } catch (error) {
        return await this.failInput(input, pending, error);
      }
      await observer.verify?.();
      if (isPipe(input)) {
        this.pipes.push({ pending, fingerprint: result.fingerprint });
        keepsLocks = true;
      } else if (!input.growth) {
        await pending.markFinished(result.fingerprint);
        await onFinished(input, pending.resumePoints);
      }
      observer.onInput?.(input.name, 'loaded');
    } catch (error) {
      throw signal?.aborted ? stopped() : error;
    } finally {
      signal?.removeEventListener('abort', close);
      if (this.handedBack.has(input) && isPipe(input)) opener.keep(input, content);
      else content.close();
      if (!this.handedBack.has(input)) {
        this.bytesDone += input.size ?? content.bytesRead;
        this.measureReading();
      }
      this.current = undefined;
      if (!keepsLocks) await resolver.release();
    }
  }

  /** Prepares the tables and finds where each target resumes. Returns undefined if the input is not loaded here. */
  private async planAndResume(
    input: Input,
    content: Content,
    resolver: ResumeResolver,
  ): Promise<PendingInput | undefined> {
    const { planner, writers, context } = this;
    const plan = await this.planOrHandBack(input, content).catch((error: unknown) =>
      this.failInput(input, undefined, error),
    );
    if (!plan) return undefined;
    await this.onAllWriters((writer) => writer.prepareFor(plan));
    const detected = await inputFormat(input, content, context.settings);
    await this.overwrite?.add(input, detected, plan);
    await this.forgetEmptied();
    const resumePoints = await resolver.resolve(writers, plan);
    const pending = new PendingInput(
      input,
      content,
      withRoot(plan, detected.head),
      planner,
      resumePoints,
      this.resources,
    );
    await pending.begin();
    if (pending.isLoaded) {
      await context.onFinished(input, resumePoints);
      reportSkipped(input, context);
      return undefined;
    }
    if (pending.earlierRecords > 0 && !input.growth) {
      context.notify(`Resuming ${input.name} after ${formatCount(pending.earlierRecords)} records.`, 'routine');
      context.observer.onResume?.(pending.earlierRecords);
    }
    return pending;
  }

  /** The tables of a daemon may be emptied by whatever takes their rows further, so a daemon trusts the ledger. */
  private async forgetEmptied(): Promise<void> {
    const { settings, notify } = this.context;
    if (this.hasLookedAtTables || settings.reusedNames || this.overwrite) return;
    this.hasLookedAtTables = true;
    await this.onAllWriters(async (writer) => {
      if (!(await writer.retry(async () => writer.sink.forgetEmptied?.()))) return;
      notify(
        `The tables in ${writer.sink.label} have been emptied, so their earlier inputs no longer count as loaded.`,
      );
    });
  }

  private async planOrHandBack(input: Input, content: Content): Promise<Plan | undefined> {
    const table = await this.planner.otherTableOf?.(input, content, this.writers);
    if (table === undefined) return this.planner.planFor(input, content, this.writers);
    this.handedBack.set(input, table);
    return undefined;
  }

  /** Records the failure and throws the error, unless `--skip-corrupt-files` skips the input. */
  private async failInput(input: Input, pending: PendingInput | undefined, error: unknown): Promise<void> {
    const { settings, notify, signal, observer } = this.context;
    // With these two errors, the load in the ledger belongs to another input or process, and stays as it is.
    if (!hasCode(error, 'ETL_CHANGED', 'ETL_CONFLICT')) {
      const state = signal?.aborted ? 'stopped' : 'failed';
      await pending?.markUnfinished(hasCode(error, 'ETL_NO_RECORDS') ? 'abandoned' : state, error);
    }
    if (!signal?.aborted) observer.onInput?.(input.name, 'failed');
    if (!hasKind(error, 'input') || signal?.aborted) throw error;

    const { code, reason } = error;
    const { line = 0, byte = 0 } = error.position ?? {};
    const reject = { code, reason, source: input.name, line, byte, raw: Buffer.alloc(0), context: '' };
    if (settings.badRecordsPath) await appendRejects(settings.badRecordsPath, 'files', [reject]);
    if (!settings.skipCorruptFiles) throw error;
    this.corruptFiles.push(input.name);
    notify(`${error.message} The rest of this file is skipped. [${code}]`);
  }

  private async openTargets(inputs: Input[]): Promise<void> {
    const { settings, sinks, signal, connections, team } = this.context;
    const id = sha256(JSON.stringify(inputs.map(({ location }) => location)));
    for (const [index, target] of [...settings.to, ...sinks].entries()) {
      const writer = await openTarget(target, {
        pipeline: this.planner.id,
        settings,
        inputs: { id, reload: settings.reload },
        role: { countsRecords: index === 0, rejectsFolder: rejectsFolderOf(index, this.context) },
        team,
        connections,
        signal,
        // The writers may outlast this context, so they look up the current context at each call.
        notify: this.notify,
        onReject: (reject) => this.context.observer.onReject?.(reject),
        verify: async () => this.context.observer.verify?.(),
      });
      const { label } = writer.sink;
      if (this.writers.some(({ sink }) => sink.label === label)) {
        throw new EtlError('ETL_USAGE', `the target ${label} is given twice.`);
      }
      this.writers.push(writer);
    }
    // Reject files are written after each commit, which would be too late to find that the folder is unwritable.
    if (settings.badRecordsPath) await checkRejectsFolder(settings.badRecordsPath);
    await this.onAllWriters((writer) => writer.connect());
  }

  /** Waits for every writer even if one fails, so that none is still at work when the sinks close. */
  private async onAllWriters(work: (writer: TargetWriter) => Promise<void>): Promise<void> {
    for (const result of await Promise.allSettled(this.writers.map(work))) {
      if (result.status === 'rejected') throw result.reason;
    }
  }
}

/**
 * The folder in which the target at `index` also writes its rejects. The first target does so if the user names a
 * folder, or if the rejects would otherwise reach nobody. Otherwise only the target `-` does, since it has no table
 * for rejects.
 */
function rejectsFolderOf(index: number, { settings, observer }: RunContext): string | undefined {
  const wouldBeLost = settings.to.length === 0 && !observer.onReject;
  const writing = settings.badRecordsPath || wouldBeLost ? 0 : settings.to.indexOf('-');
  if (index !== writing || settings.onError === 'drop') return undefined;
  return settings.badRecordsPath ?? DEFAULT_REJECTS_FOLDER;
}
