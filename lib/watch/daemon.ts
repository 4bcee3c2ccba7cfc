import { setMaxListeners } from 'node:events';
import pLimit from 'p-limit';
import { asEtlError, EtlError, hasCode, messageOf } from '../core/errors.js';
import { withRetry } from '../core/retry.js';
import type { Engine } from '../engine/index.js';
import { inputsOfEntry } from '../sources/inputs.js';
import { fileChanged } from '../storage/errors.js';
import { countError, measure } from '../telemetry/metrics.js';
import { Activity } from './activity.js';
import { CrashCounter } from './crash-counter.js';
import { Dispatcher, type FileTask, type TaskResult } from './dispatcher.js';
import { FileDiscovery } from './file-discovery.js';
import { FileTailer } from './file-tailer.js';
import type { BacklogFile, TrackedFile } from './file-tracker.js';
import type { Inbox } from './inbox.js';
import { type LoadFile, type Route, routeOf, type WatchOptions } from './options.js';
import { reportError, reportResult } from './report.js';
import { TargetMonitor } from './targets.js';

const FOLLOW_POLL_MS = 500;
const INBOX_RETRY_MS = 5000;
/** After a download has failed for this long, its load releases its locks and the dispatcher retries the file. */
const DOWNLOAD_RETRY_SECONDS = 30;

/** The main loop of `watch`: finds the complete files of an inbox, loads each once, and then moves or deletes it. */
export class Daemon {
  readonly activity = new Activity();
  readonly targets: TargetMonitor;
  private readonly discovery: FileDiscovery;
  private readonly tailer: FileTailer | undefined;
  private readonly dispatcher: Dispatcher;
  private readonly crashCounter: CrashCounter;
  private readonly pending = new Set<Promise<void>>();
  /** Moves finished files one at a time. The next load runs meanwhile, and does not wait for the disk. */
  private readonly finishInOrder = pLimit(1);
  private readonly shutdown = new AbortController();
  private started = false;
  /** Set if the last scan of the inbox failed. */
  private inboxError: unknown;
  /** The error that `run` throws once the daemon has drained. */
  private failure: unknown;

  /**
   * `engine` reads the pipelines and caches the connections.
   * `loadFile` loads through the engine or through a queue.
   */
  constructor(
    readonly inbox: Inbox,
    private readonly options: WatchOptions,
    private readonly engine: Engine,
    loadFile: LoadFile,
  ) {
    const drain = this.shutdown.signal;
    // Every waiting file adds a listener to both signals.
    setMaxListeners(0, drain, options.stop);
    this.targets = new TargetMonitor(engine.connections!, options.log, options.queue !== undefined);
    const { activity, targets } = this;
    this.dispatcher = new Dispatcher({ ...options, drain }, { engine, loadFile, targets, activity });
    this.crashCounter = new CrashCounter(inbox);
    this.tailer = options.follow
      ? new FileTailer(inbox, options, (task, onResult) => this.submitAppended(task, onResult))
      : undefined;
    this.discovery = new FileDiscovery(inbox, options, (name) => this.tailer?.ownsName(name) ?? false);
  }

  /** The files that are settling, queued or being loaded. The file that has waited longest comes first. */
  get backlog(): BacklogFile[] {
    return [...this.discovery.tracker.backlog, ...(this.tailer?.backlog ?? [])].sort((a, b) => a.since - b.since);
  }

  /** Why the daemon cannot load files just now, or undefined if it is ready. */
  get unready(): string | undefined {
    if (this.shutdown.signal.aborted) return 'It is stopping.';
    if (!this.started) return 'It is starting.';
    const error = this.inboxError ?? this.targets.errorOf(this.targets.all.keys());
    return error ? messageOf(error) : undefined;
  }

  measureBacklog(): void {
    const { backlog } = this;
    measure('backlogFiles', backlog.length);
    const totalBytes = backlog.reduce((sum, { bytes }) => sum + bytes, 0);
    measure('backlogBytes', totalBytes);
    measure('oldestWaiting', backlog.length > 0 ? (performance.now() - backlog[0].since) / 1000 : 0);
  }

  /** Resolves when the last load has ended: after the `drain` signal or, with `once`, when no file is left. */
  async run(): Promise<void> {
    const { drain, rules, log } = this.options;
    let monitoring;
    drain.addEventListener('abort', () => this.end());
    try {
      for (const { route } of rules) await this.prepare(route);
      monitoring = this.targets.monitor(this.shutdown.signal);
      log('info', `Watching ${this.inbox.label}.`, { inbox: this.inbox.label });
      while (!drain.aborted && !this.shutdown.signal.aborted) await this.scanAndSleep();
    } finally {
      this.end();
      this.discovery.watcher.close();
      await Promise.all([monitoring, ...this.pending]);
      await this.tailer?.close();
    }
    if (this.failure) throw this.failure;
  }

  /** Checks a route's options and its targets before the first file is loaded. */
  private async prepare(route: Route): Promise<void> {
    const { to, write } = (await this.engine.configure({ ...route, inputs: [] })).settings;
    if (this.tailer && write === 'overwrite') {
      throw new EtlError('ETL_USAGE', 'a file that is followed has no end at which to overwrite its tables.');
    }
    for (const target of to) await this.targets.add(target);
  }

  private end(error?: unknown): void {
    if (error && !hasCode(error, 'ETL_STOPPED')) this.failure ??= error;
    this.shutdown.abort();
    this.discovery.watcher.wake();
  }

  /** Submits the files that are complete, and sleeps until there may be more. */
  private async scanAndSleep(): Promise<void> {
    const { discovery, tailer } = this;
    const { once, retrySeconds, log } = this.options;
    const policy = { seconds: once ? retrySeconds : 0, signal: this.shutdown.signal, notify: log.bind(null, 'warn') };
    try {
      await withRetry(policy, async () => {
        await tailer?.poll();
        for await (const file of discovery.scan()) this.submitFile(file);
      });
      if (this.inboxError) log('info', `${this.inbox.label} is back.`);
      this.inboxError = undefined;
    } catch (thrown) {
      const error = asEtlError(thrown);
      if (once || (!this.started && error.kind !== 'transient')) return this.end(error);
      if (this.inboxError) countError(error);
      else reportError(log, error, { inbox: this.inbox.label });
      this.inboxError = error;
    }
    measure('inboxUp', this.inboxError ? 0 : 1);
    this.started = true;

    const untilDue = discovery.tracker.nextDue - performance.now();
    const isIdle =
      this.pending.size + discovery.watcher.names.size === 0 && untilDue === Infinity && !tailer?.hasPendingWork;
    if (once && isIdle) this.end();
    else if (this.inboxError) await discovery.watcher.backOff(INBOX_RETRY_MS);
    else await discovery.watcher.sleep(Math.min(untilDue, tailer ? FOLLOW_POLL_MS : Infinity));
  }

  private submitFile(file: TrackedFile): void {
    const { inbox } = this;
    const { rules, stop, log, after } = this.options;
    const { name, entry } = file;
    const location = inbox.store.locate(entry.path);
    const policy = { seconds: DOWNLOAD_RETRY_SECONDS, signal: stop, notify: log.bind(null, 'info') };
    const task: FileTask = {
      name,
      location,
      bytes: entry.size,
      route: routeOf(rules, name)!,
      async inputs() {
        const inputs = await inputsOfEntry(inbox.store, entry, policy);
        // After a file has been moved or deleted, a new file may arrive with the same name, size and time.
        // Only the content tells the two apart, so the version must not be used to skip the new file.
        return inputs.map((input) =>
          input.remote && after !== 'keep' ? { ...input, remote: { version: undefined } } : input,
        );
      },
      wrapAttempt: (attempt) => this.crashCounter.track(entry, attempt),
      async verify() {
        if (!(await inbox.isUnchanged(entry))) throw fileChanged(location);
      },
    };
    this.submit(task, (result) => this.finishFile(file, result));
  }

  /** Submits the lines that were appended to a followed file. */
  private submitAppended(task: FileTask, onResult: (result: TaskResult) => void): void {
    this.submit(task, async (result) => {
      reportResult(this.options.log, this.activity, task.name, result, true);
      onResult(result);
    });
  }

  private submit(task: FileTask, finish: (result: TaskResult) => Promise<void>): void {
    const work = this.dispatcher
      .run(task)
      .then((result) => this.finishInOrder(finish, result))
      .catch((error: unknown) => this.end(error));
    this.pending.add(work);
    void work.then(() => {
      this.pending.delete(work);
      this.discovery.watcher.wake();
    });
  }

  private async finishFile(file: TrackedFile, result: TaskResult): Promise<void> {
    const { log, after, once, retrySeconds } = this.options;
    const { name, entry } = file;
    const policy = { seconds: retrySeconds, signal: this.shutdown.signal, notify: log.bind(null, 'warn') };
    const isUnchanged = (): Promise<boolean> =>
      withRetry(policy, () => this.inbox.isUnchanged(entry)).catch(() => true);
    if (result.error && !(await isUnchanged())) {
      log('info', `${name} has changed or gone, and is not marked finished.`, { file: name, ...result.counts });
      return this.discovery.release(file, false);
    }
    let staysInInbox = after === 'keep';
    try {
      if (!staysInInbox) await withRetry(policy, () => this.moveOrDelete(file, result));
    } catch (thrown) {
      staysInInbox = true;
      if (once) this.failure ??= thrown;
      else reportError(log, asEtlError(thrown), { file: name });
    }
    reportResult(log, this.activity, name, result);
    this.discovery.release(file, staysInInbox);
  }

  private async moveOrDelete({ name, entry }: TrackedFile, { error }: TaskResult): Promise<void> {
    const { inbox } = this;
    const markers = this.discovery.tracker.markersOf(name);
    if (error) await inbox.moveToFailed(entry, error);
    else if (this.options.after === 'delete') await inbox.remove(entry);
    else await inbox.moveToDone(entry);
    for (const marker of markers) await inbox.remove(marker);
  }
}
