import pLimit, { type LimitFunction } from 'p-limit';
import { addCounts, type Counts, noCounts } from '../core/batch.js';
import { asEtlError, EtlError, hasCode } from '../core/errors.js';
import { type RetryPolicy, stopped, withRetry } from '../core/retry.js';
import type { Engine, InputExecutor, LoadError, LoadRequest, Summary } from '../engine/index.js';
import type { Input } from '../sources/input.js';
import { RejectLog } from '../telemetry/reject-log.js';
import type { Activity } from './activity.js';
import { KeyedQueue } from './keyed-queue.js';
import type { LoadFile, Route, WatchOptions } from './options.js';
import type { TargetMonitor } from './targets.js';

/** A file to load, or the lines that were appended to a followed file. */
export interface FileTask {
  name: string;
  location: string;
  bytes: number | undefined;
  route: Route;
  inputs(): Promise<Input[]>;
  verify?(): Promise<void>;
  executor?: InputExecutor;
  /** Runs around each attempt to load the file. */
  wrapAttempt?(attempt: (onResume?: LoadRequest['onResume']) => Promise<Summary>): Promise<Summary>;
}

export interface TaskResult {
  /** What was committed, over all the attempts. */
  counts: Counts;
  seconds: number;
  /** Every target had the file already. */
  skipped: boolean;
  /** Set if the file itself is bad, so that a retry would not help. */
  error?: EtlError;
}

type Configured = Awaited<ReturnType<Engine['configure']>>;

/** Where the cause of an error lies. The `environment` is the targets, the disk and the network. */
type ErrorOrigin = 'file' | 'environment' | 'unclear';

/** A file counts as bad after this many errors of unclear origin while its targets were up. */
const MAX_UNCLEAR_FAILURES = 4;

/**
 * Runs a few tasks at a time, and keeps the order of those that write the same table. Retries each task until its file
 * is loaded or proves to be bad.
 */
export class Dispatcher {
  private readonly tableQueue = new KeyedQueue();
  private readonly limit: LimitFunction;
  /** Set when a task was abandoned. No later task may start, since it would overtake the abandoned file. */
  private halted = false;

  constructor(
    private readonly options: WatchOptions,
    private readonly parts: { engine: Engine; loadFile: LoadFile; targets: TargetMonitor; activity: Activity },
  ) {
    this.limit = pLimit(options.concurrency);
  }

  /** Rejects if the daemon is stopping, or if the time for retries runs out. A bad file resolves with an `error`. */
  run(task: FileTask): Promise<TaskResult> {
    const configured = this.parts.engine.configure({ ...task.route, inputs: [] });
    const halt = (error: unknown): never => {
      this.halted = true;
      throw error;
    };
    return this.tableQueue.run(
      async () => this.tablesOf(task, await configured).catch(halt),
      async () => this.loadWithRetries(task, (await configured).settings.to).catch(halt),
    );
  }

  /**
   * The tables that a task writes, as keys for the queue.
   * A target other than a database server counts as one table.
   */
  private async tablesOf(task: FileTask, { pipeline, settings }: Configured): Promise<string[]> {
    const { engine, targets } = this.parts;
    const taskTargets = settings.to.map((name) => targets.all.get(name)!);
    let tables = pipeline?.mapping.tables.map(({ schema }) => schema.name) ?? (settings.table ? [settings.table] : []);
    if (tables.length === 0 && taskTargets.some(({ server }) => server) && !this.options.drain.aborted) {
      const peek = async (): Promise<string[]> => engine.rootTables(await task.inputs(), settings);
      // A file that cannot be read writes no table. Its error is reported when its load starts.
      tables = await withRetry(this.policyFor(task), peek).catch(() => []);
    }
    return taskTargets.flatMap(({ label, server }) => (server ? tables.map((name) => `${label} ${name}`) : label));
  }

  private policyFor({ name }: FileTask): RetryPolicy {
    const { retrySeconds: seconds, drain: signal, log } = this.options;
    return { seconds, signal, notify: (message) => log('warn', `${name} waits: ${message}`, { file: name }) };
  }

  private async loadWithRetries(task: FileTask, to: string[]): Promise<TaskResult> {
    const { targets } = this.parts;
    const result: TaskResult = { counts: noCounts(), seconds: 0, skipped: true };
    let unclearFailures = 0;
    const attempt = async (): Promise<void> => {
      if (this.halted || this.options.drain.aborted) throw stopped();
      if (targets.errorOf(to)) throw targets.errorOf(to);
      await this.attempt(task, result, to.length);
    };
    // Throws to have the task retried or abandoned. Returns if the file is bad.
    const handleError = async (thrown: unknown): Promise<void> => {
      const error = asEtlError(thrown);
      if (!isRetryable(error) || error === targets.errorOf(to)) throw error;
      const origin = originOf(error, task);
      if (origin !== 'file') await targets.check(to);
      if (origin === 'environment') throw error;
      if (origin === 'unclear') {
        if (targets.errorOf(to)) throw error;
        unclearFailures++;
        if (unclearFailures < MAX_UNCLEAR_FAILURES) throw error;
      }
      result.error = error.code === 'ETL_CHANGED' ? withoutReload(error) : error;
    };
    await withRetry({ ...this.policyFor(task), isRetryable }, () => this.limit(attempt).catch(handleError));
    return result;
  }

  private async attempt(task: FileTask, result: TaskResult, targetCount: number): Promise<void> {
    const { log, stop } = this.options;
    const { loadFile, activity } = this.parts;
    const { name, route, verify, executor, wrapAttempt = (work): Promise<Summary> => work() } = task;
    const started = performance.now();
    const fileProgress = { name, bytes: 0, totalBytes: task.bytes, records: 0 };
    const rejects = new RejectLog((message) => log('warn', message, { file: name }));
    const work = async (onResume: LoadRequest['onResume']): Promise<Summary> => {
      const options: LoadRequest = {
        ...route,
        inputs: await task.inputs(),
        reusedNames: true,
        // A lost connection loses its locks, so a retry must be a new load, which acquires them again.
        retrySeconds: 0,
        signal: stop,
        verify,
        onResume(records) {
          log('info', `Resuming ${name}.`, { file: name, resumed: records });
          onResume?.(records);
        },
        onProgress: (progress) => activity.progress(fileProgress, progress),
        onNotice: (message) => log('info', message, { file: name }),
        // These repeat what the daemon logs itself.
        onRoutineNotice: (message) => log('debug', message, { file: name }),
        onInput(_, outcome) {
          if (outcome !== 'skipped') result.skipped = false;
        },
        onReject(reject) {
          rejects.add(reject);
          // Each target reports the same record.
          activity.rejected(reject, 1 / targetCount);
        },
      };
      return loadFile(options, { executor });
    };
    let summary: Summary | undefined;
    activity.inProgress.add(fileProgress);
    try {
      summary = await wrapAttempt(work);
    } catch (error) {
      summary = (error as LoadError).summary;
      throw error;
    } finally {
      activity.inProgress.delete(fileProgress);
      result.seconds += (performance.now() - started) / 1000;
      if (summary) {
        activity.progress(fileProgress, { records: summary.read });
        activity.committed(summary);
        addCounts(result.counts, summary);
        rejects.summarise(targetCount);
      }
    }
  }
}

function originOf({ code, kind, position }: EtlError, { location }: FileTask): ErrorOrigin {
  if (kind === 'transient' || ['ETL_DISK_FULL', 'ETL_VERSION', 'ETL_CONFLICT'].includes(code)) return 'environment';
  if (code === 'ETL_ACCESS' || code === 'ETL_STORAGE') return position?.source === location ? 'unclear' : 'environment';
  return code === 'ETL_TARGET' || code === 'ETL_INTERNAL' ? 'unclear' : 'file';
}

/** The usual hint is to add `--reload`, which `watch` neither has nor needs. */
function withoutReload({ code, reason, position }: EtlError): EtlError {
  const hint = 'The committed rows stay. If it comes again, it is loaded from its start.';
  return new EtlError(code, reason, { position, hint });
}

function isRetryable(error: unknown): boolean {
  return !hasCode(error, 'ETL_STOPPED', 'ETL_OUTPUT_CLOSED');
}
