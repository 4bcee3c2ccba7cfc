import { setMaxListeners } from 'node:events';
import pLimit from 'p-limit';
import { asEtlError, EtlError, hasCode, messageOf } from '../core/errors.js';
import { withRetry } from '../core/retry.js';
import type { Engine } from '../engine/index.js';
import { inputsOfEntry } from '../sources/inputs.js';
import { changed } from '../storage/errors.js';
import { countError, measure } from '../telemetry/metrics.js';
import { Activity } from './activity.js';
import type { Arrival, Waiting } from './arrivals.js';
import { CrashNotes } from './crash-notes.js';
import { Dispatcher, type Result, type Task } from './dispatcher.js';
import { FileDiscovery } from './file-discovery.js';
import { Follower } from './follower.js';
import type { Inbox } from './inbox.js';
import { type LoadFile, type Route, routeOf, type WatchOptions } from './options.js';
import { reportError, reportResult } from './report.js';
import { Targets } from './targets.js';

const FOLLOW_POLL_MS = 500;
const AFTER_FAULT_MS = 5000;
/** A download that stays broken for longer gives up its locks, and its file waits like any other. */
const DOWNLOAD_RETRY_SECONDS = 30;

/** Loads the files that come into an inbox, each once. */
export class Daemon {
  readonly activity = new Activity();
  readonly targets: Targets;
  private readonly discovery: FileDiscovery;
  private readonly follower: Follower | undefined;
  private readonly dispatcher: Dispatcher;
  private readonly crashNotes: CrashNotes;
  private readonly pending = new Set<Promise<void>>();
  /** Files are put away beside the loading of the next, which need not wait for the disk. */
  private readonly inOrder = pLimit(1);
  private readonly ending = new AbortController();
  private started = false;
  /** Why the inbox could not be read when that was last tried. */
  private inboxFault: unknown;
  /** What has ended the daemon early. */
  private failure: unknown;

  /** The loader reads the pipelines and keeps the connections. `loadFile` may do the loading in another way. */
  constructor(
    readonly inbox: Inbox,
    private readonly options: WatchOptions,
    private readonly engine: Engine,
    loadFile: LoadFile,
  ) {
    const drain = this.ending.signal;
    // Every file that waits listens to them.
    setMaxListeners(0, drain, options.stop);
    const { activity } = this;
    const targets = (this.targets = new Targets(engine.connections!, options.log, options.queue !== undefined));
    this.dispatcher = new Dispatcher({ ...options, drain }, { engine, loadFile, targets, activity });
    this.crashNotes = new CrashNotes(inbox);
    this.follower = options.follow
      ? new Follower(inbox, options, (task, then) => this.takeGrowth(task, then))
      : undefined;
    this.discovery = new FileDiscovery(inbox, options, (name) => this.follower?.claims(name) ?? false);
  }

  /** The longest waiting first. */
  get backlog(): Waiting[] {
    return [...this.discovery.arrivals.backlog, ...(this.follower?.backlog ?? [])].sort((a, b) => a.since - b.since);
  }

  /** Why it cannot load files just now, if so. */
  get unready(): string | undefined {
    if (this.ending.signal.aborted) return 'It is stopping.';
    if (!this.started) return 'It is starting.';
    const fault = this.inboxFault ?? this.targets.faultOf(this.targets.all.keys());
    return fault ? messageOf(fault) : undefined;
  }

  measureBacklog(): void {
    const { backlog } = this;
    measure('backlogFiles', backlog.length);
    measure(
      'backlogBytes',
      backlog.reduce((sum, { bytes }) => sum + bytes, 0),
    );
    measure('oldestWaiting', backlog.length > 0 ? (performance.now() - backlog[0].since) / 1000 : 0);
  }

  /** Resolves when it has drained: after the signal or, with `once`, when nothing is left. */
  async run(): Promise<void> {
    const { drain, rules, log } = this.options;
    let monitoring;
    drain.addEventListener('abort', () => this.end());
    try {
      for (const { route } of rules) await this.prepare(route);
      monitoring = this.targets.monitor(this.ending.signal);
      log('info', `Watching ${this.inbox.label}.`, { inbox: this.inbox.label });
      while (!drain.aborted && !this.ending.signal.aborted) await this.look();
    } finally {
      this.end();
      this.discovery.watcher.close();
      await Promise.all([monitoring, ...this.pending]);
      await this.follower?.close();
    }
    if (this.failure) throw this.failure;
  }

  private async prepare(route: Route): Promise<void> {
    const { to, write } = (await this.engine.configure({ ...route, inputs: [] })).settings;
    if (this.follower && write === 'overwrite') {
      throw new EtlError('ETL_USAGE', 'a file that is followed has no end at which to overwrite its tables.');
    }
    for (const target of to) await this.targets.add(target);
  }

  private end(error?: unknown): void {
    if (error && !hasCode(error, 'ETL_STOPPED')) this.failure ??= error;
    this.ending.abort();
    this.discovery.watcher.rouse();
  }

  /** Starts what is complete, and rests until there may be more. */
  private async look(): Promise<void> {
    const { discovery, follower } = this;
    const { once, retrySeconds, log } = this.options;
    const policy = { seconds: once ? retrySeconds : 0, signal: this.ending.signal, notify: log.bind(null, 'warn') };
    try {
      await withRetry(policy, async () => {
        await follower?.poll();
        for await (const file of discovery.scan()) this.take(file);
      });
      if (this.inboxFault) log('info', `${this.inbox.label} is back.`);
      this.inboxFault = undefined;
    } catch (thrown) {
      const error = asEtlError(thrown);
      if (once || (!this.started && error.kind !== 'transient')) return this.end(error);
      if (this.inboxFault) countError(error);
      else reportError(log, error, { inbox: this.inbox.label });
      this.inboxFault = error;
    }
    measure('inboxUp', this.inboxFault ? 0 : 1);
    this.started = true;

    const untilDue = discovery.arrivals.nextDue - performance.now();
    const isIdle =
      this.pending.size + discovery.watcher.names.size === 0 && untilDue === Infinity && !follower?.hasMore;
    if (once && isIdle) this.end();
    else if (this.inboxFault) await discovery.watcher.backOff(AFTER_FAULT_MS);
    else await discovery.watcher.rest(Math.min(untilDue, follower ? FOLLOW_POLL_MS : Infinity));
  }

  private take(file: Arrival): void {
    const { inbox } = this;
    const { rules, stop, log, after } = this.options;
    const { name, entry } = file;
    const location = inbox.store.locate(entry.path);
    const policy = { seconds: DOWNLOAD_RETRY_SECONDS, signal: stop, notify: log.bind(null, 'info') };
    const task: Task = {
      name,
      location,
      bytes: entry.size,
      route: routeOf(rules, name)!,
      async inputs() {
        const inputs = await inputsOfEntry(inbox.store, entry, policy);
        // Once a file has been put away, one of the same name, size and time is another, which only its content can tell.
        return inputs.map((input) =>
          input.remote && after !== 'keep' ? { ...input, remote: { version: undefined } } : input,
        );
      },
      guard: (attempt) => this.crashNotes.guard(entry, attempt),
      async verify() {
        if (!(await inbox.holds(entry))) throw changed(location);
      },
    };
    this.submit(task, (result) => this.conclude(file, result));
  }

  private takeGrowth(task: Task, then: (result: Result) => void): void {
    this.submit(task, async (result) => {
      reportResult(this.options.log, this.activity, task.name, result, true);
      then(result);
    });
  }

  private submit(task: Task, conclude: (result: Result) => Promise<void>): void {
    const work = this.dispatcher
      .run(task)
      .then((result) => this.inOrder(conclude, result))
      .catch((error: unknown) => this.end(error));
    this.pending.add(work);
    void work.then(() => this.pending.delete(work) && this.discovery.watcher.rouse());
  }

  private async conclude(file: Arrival, result: Result): Promise<void> {
    const { log, after, once, retrySeconds } = this.options;
    const { name, entry } = file;
    const policy = { seconds: retrySeconds, signal: this.ending.signal, notify: log.bind(null, 'warn') };
    if (result.error && !(await withRetry(policy, () => this.inbox.holds(entry)).catch(() => true))) {
      log('info', `${name} has changed or gone, and is not marked finished.`, { file: name, ...result.counts });
      return this.discovery.release(file, false);
    }
    let stays = after === 'keep';
    try {
      if (!stays) await withRetry(policy, () => this.putAway(file, result));
    } catch (thrown) {
      stays = true;
      if (once) this.failure ??= thrown;
      else reportError(log, asEtlError(thrown), { file: name });
    }
    reportResult(log, this.activity, name, result);
    this.discovery.release(file, stays);
  }

  private async putAway({ name, entry }: Arrival, { error }: Result): Promise<void> {
    const { inbox } = this;
    const markers = this.discovery.arrivals.markersOf(name);
    if (error) await inbox.moveToFailed(entry, error);
    else if (this.options.after === 'delete') await inbox.remove(entry);
    else await inbox.moveToDone(entry);
    for (const marker of markers) await inbox.remove(marker);
  }
}
