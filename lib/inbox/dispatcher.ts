import pLimit, { type LimitFunction } from 'p-limit';
import { addCounts, type Counts, noCounts } from '../core/batch.js';
import { type ErrorCode, EtlError, hasKind } from '../core/errors.js';
import { stopped, withRetry } from '../core/retry.js';
import type { Carrier } from '../engine/input-load.js';
import type { Loader } from '../engine/loader.js';
import type { LoadOptions, Summary } from '../engine/options.js';
import type { LoadError } from '../engine/summary.js';
import type { Input } from '../sources/input.js';
import { RejectLog } from '../telemetry/reject-log.js';
import type { Activity } from './activity.js';
import type { LoadFile, Route, WatchOptions } from './options.js';
import type { Targets } from './targets.js';
import { Turns } from './turns.js';

/** A file to load, or what a followed file has gained. */
export interface Task {
  name: string;
  location: string;
  bytes: number | undefined;
  route: Route;
  inputs(): Promise<Input[]>;
  verify?(): Promise<void>;
  carry?: Carrier;
  /** Wraps each attempt. */
  guard?(attempt: (onResume?: LoadOptions['onResume']) => Promise<Summary>): Promise<Summary>;
}

export interface Result {
  /** What was committed, over all the attempts. */
  counts: Counts;
  seconds: number;
  /** Every target had it already. */
  skipped: boolean;
  /** What is wrong with the file. */
  error?: EtlError;
}

/** These say nothing about the file, so it waits for as long as they last. */
const OUTSIDE_FAULTS: ErrorCode[] = ['ETL_ACCESS', 'ETL_STORAGE', 'ETL_DISK_FULL', 'ETL_VERSION', 'ETL_CONFLICT'];
/** These may be the file's fault or not. It is blamed when they come this often while its targets answer. */
const UNCLEAR_FAULTS: ErrorCode[] = ['ETL_TARGET', 'ETL_INTERNAL', 'ETL_QUEUE'];
const MOST_STRIKES = 4;

/** Gives tasks their turn, a few at a time, and tries each again until it is loaded or is shown to be bad. */
export class Dispatcher {
  private readonly turns = new Turns();
  private readonly limit: LimitFunction;

  constructor(
    private readonly options: WatchOptions,
    private readonly parts: { loader: Loader; loadFile: LoadFile; targets: Targets; activity: Activity },
  ) {
    this.limit = pLimit(options.concurrency);
  }

  /**
   * `conclude` has the result before the next task on the same tables starts.
   * It rejects if the daemon is stopping, or has waited for too long.
   */
  run(task: Task, conclude: (result: Result) => Promise<void>): Promise<void> {
    return this.turns.run(
      () => this.tablesOf(task),
      async () => conclude(await this.persist(task)),
    );
  }

  /** The tables that a task writes. A target that is no server counts as one table. */
  private async tablesOf(task: Task): Promise<string[]> {
    const { loader, targets } = this.parts;
    const { pipeline, settings } = await loader.configure({ ...task.route, inputs: [] });
    const own = settings.to.map((name) => targets.all.get(name)!);
    let tables =
      pipeline?.mapping.tables.map(({ schema }) => schema.name) ?? (settings.table ? [settings.table] : undefined);
    if (!tables && own.some(({ server }) => server) && !this.options.drain.aborted) {
      tables = await loader.rootTables(await task.inputs().catch(() => []), settings);
    }
    return own.flatMap(({ label, server }) => (server ? (tables ?? []).map((name) => `${label} ${name}`) : label));
  }

  private async persist(task: Task): Promise<Result> {
    const { retrySeconds, drain, log } = this.options;
    const { loader, targets } = this.parts;
    const { to } = (await loader.configure({ ...task.route, inputs: [] })).settings;
    const result: Result = { counts: noCounts(), seconds: 0, skipped: true };
    let strikes = 0;
    const attempt = async (): Promise<void> => {
      if (drain.aborted) throw stopped();
      if (targets.faultOf(to)) throw targets.faultOf(to);
      await this.attempt(task, result, to.length);
    };
    const judge = async (thrown: unknown): Promise<void> => {
      const error = asEtlError(thrown);
      if (error.code === 'ETL_STOPPED' || error.code === 'ETL_OUTPUT_CLOSED' || error === targets.faultOf(to))
        throw error;
      const isOutside = OUTSIDE_FAULTS.includes(error.code);
      const isOwn = isOutside && error.code !== 'ETL_CONFLICT' && error.position?.source === task.location;
      if (hasKind(thrown, 'transient') || isOutside || UNCLEAR_FAULTS.includes(error.code)) {
        await targets.ask(to);
        const isSuspect = (isOwn || UNCLEAR_FAULTS.includes(error.code)) && !targets.faultOf(to);
        if (!isSuspect || ++strikes < MOST_STRIKES) throw error;
      }
      result.error = error;
    };
    const policy = {
      seconds: retrySeconds,
      signal: drain,
      mayPass: (error: unknown) => !['ETL_STOPPED', 'ETL_OUTPUT_CLOSED'].includes((error as EtlError).code),
      notify: (message: string) => log('warn', `${task.name} waits: ${message}`, { file: task.name }),
    };
    await withRetry(policy, () => this.limit(attempt).catch(judge));
    return result;
  }

  private async attempt(task: Task, result: Result, targets: number): Promise<void> {
    const { log, stop } = this.options;
    const { loadFile, activity } = this.parts;
    const { name, route, verify, carry, guard = (work): Promise<Summary> => work() } = task;
    const started = performance.now();
    const underway = { name, bytes: 0, totalBytes: task.bytes, records: 0 };
    const rejects = new RejectLog((message) => log('warn', message, { file: name }));
    const work = async (onResume: LoadOptions['onResume']): Promise<Summary> => {
      const options: LoadOptions = {
        ...route,
        inputs: await task.inputs(),
        reusedNames: true,
        // A lost connection takes its locks along, so the next attempt must start by asking for them again.
        retrySeconds: 0,
        signal: stop,
        verify,
        onResume(records) {
          log('info', `Resuming ${name}.`, { file: name, resumed: records });
          onResume?.(records);
        },
        onProgress: (progress) => activity.progress(underway, progress),
        onNotice: (message) => log(isRoutine(message) ? 'debug' : 'info', message, { file: name }),
        onInput: (_, outcome) => void (result.skipped &&= outcome === 'skipped'),
        onReject(reject) {
          rejects.add(reject);
          activity.rejected(reject, 1 / targets);
        },
      };
      return loadFile(options, { carry });
    };
    let summary: Summary | undefined;
    activity.underway.add(underway);
    try {
      summary = await guard(work);
    } catch (error) {
      summary = (error as LoadError).summary;
      throw error;
    } finally {
      activity.underway.delete(underway);
      result.seconds += (performance.now() - started) / 1000;
      if (summary) {
        activity.progress(underway, { records: summary.read });
        activity.committed(summary);
        addCounts(result.counts, summary);
        rejects.summarise(targets);
      }
    }
  }
}

export function asEtlError(error: unknown): EtlError {
  if (error instanceof EtlError) return error;
  return new EtlError('ETL_INTERNAL', (error as Error).stack ?? String(error), { cause: error });
}

/** The daemon's own lines say as much. */
function isRoutine(notice: string): boolean {
  return /^(Reading|Resuming) | is loaded already| has no records\.$/.test(notice);
}
