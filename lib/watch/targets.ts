import { asEtlError, hasKind, messageOf } from '../core/errors.js';
import { pause } from '../core/retry.js';
import type { ConnectionCache } from '../db/connection-cache.js';
import type { Dialect } from '../db/dialect.js';
import { dialectFor } from '../db/registry.js';
import { createSink } from '../sinks/registry.js';
import type { Log } from '../telemetry/logger.js';
import { measure } from '../telemetry/metrics.js';

export interface WatchedTarget {
  label: string;
  /** Set for a database server. Anything else takes one load at a time. */
  server: Dialect | undefined;
  /** Why it did not answer when it was last asked. */
  error: unknown;
}

const UP_POLL_MS = 3000;
const DOWN_POLL_MS = 500;

/** Knows which targets answer, so that files wait for one that is down rather than each finding out. */
export class TargetMonitor {
  readonly all = new Map<string, WatchedTarget>();
  private readonly activePings = new Map<WatchedTarget, Promise<void>>();

  constructor(
    private readonly connections: ConnectionCache,
    private readonly log: Log,
    /** Only the workers of a queue have the passwords, so a load finds out for itself. */
    private readonly isQueued = false,
  ) {}

  /** Throws if the target is wrong, or refuses us. One that is merely down is no reason not to start. */
  async add(name: string): Promise<void> {
    if (this.all.has(name)) return;
    const { connections, notify } = this;
    const options = { pipeline: '', mode: 'upsert', inputs: '', reload: false, concurrency: 1 } as const;
    const sink = await createSink(name, { ...options, connections, notify });
    const isServer = /^(mysql|postgres):\/\//.test(sink.label);
    const server = isServer ? connections.through(name, await dialectFor(name)) : undefined;
    const target = { label: sink.label, server, error: undefined };
    this.all.set(name, target);
    try {
      if (this.isQueued) return;
      await sink.open();
      this.recordStatus(target, undefined);
    } catch (thrown) {
      if (!hasKind(thrown, 'transient')) throw thrown;
      this.recordStatus(target, server && thrown);
    } finally {
      await sink.close();
    }
  }

  /** The fault of the first of these that is down. */
  errorOf(names: Iterable<string>): unknown {
    return [...names].map((name) => this.all.get(name)!.error).find(Boolean);
  }

  async check(names: Iterable<string>): Promise<void> {
    await Promise.all([...names].map((name) => this.ping(this.all.get(name)!)));
  }

  /** Keeps asking, until the signal. */
  async monitor(signal: AbortSignal): Promise<void> {
    const poll = async (target: WatchedTarget): Promise<void> => {
      for (;;) {
        // Failed logins fill the server's log, so a target that refuses us is not asked more often than usual.
        await pause(hasKind(target.error, 'transient') ? DOWN_POLL_MS : UP_POLL_MS, signal);
        await this.ping(target);
      }
    };
    await Promise.allSettled([...this.all.values()].filter(({ server }) => server).map(poll));
  }

  private readonly notify = (message: string): void => this.log('info', message);

  private ping(target: WatchedTarget): Promise<void> | undefined {
    const { server } = target;
    if (server && !this.isQueued && !this.activePings.has(target)) {
      // A connection that was kept is tested before it is given out.
      const answer = server.connect(this.notify).then(server.keep);
      const noted = answer.catch((thrown: unknown) => thrown).then((error) => this.recordStatus(target, error));
      this.activePings.set(
        target,
        noted.finally(() => this.activePings.delete(target)),
      );
    }
    return this.activePings.get(target);
  }

  private recordStatus(target: WatchedTarget, error: unknown): void {
    const fields = { target: target.label };
    if (error) {
      const { code, hint, kind } = asEtlError(error);
      // A server that was down may come back only to refuse the password, which waiting does not fix.
      const isNew = !target.error || asEtlError(target.error).code !== code;
      const until = kind === 'transient' ? 'it is back' : 'this is fixed';
      if (isNew) this.log('error', `${messageOf(error)} Files wait until ${until}.`, { ...fields, code, hint });
    }
    if (!error && target.error) this.log('info', `${target.label} is back.`, fields);
    target.error = error;
    measure('targetUp', error ? 0 : 1, fields);
  }
}
