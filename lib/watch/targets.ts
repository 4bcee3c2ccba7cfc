import { defaultSettings } from '../config/settings.js';
import { asEtlError, hasKind, messageOf } from '../core/errors.js';
import { pause } from '../core/retry.js';
import type { ConnectionCache } from '../db/connection-cache.js';
import type { Dialect } from '../db/dialect.js';
import { dialectFor, SERVER_TARGET } from '../db/registry.js';
import { openTarget } from '../engine/index.js';
import type { Log } from '../telemetry/logger.js';
import { measure } from '../telemetry/metrics.js';

export interface WatchedTarget {
  label: string;
  /** Set for a database server. Any other target takes one load at a time. */
  server: Dialect | undefined;
  /** Set if the last health check of the target failed. */
  error: unknown;
}

const UP_POLL_MS = 3000;
const DOWN_POLL_MS = 500;

/** Checks the health of the targets, so that files wait for a target that is down instead of each failing on it. */
export class TargetMonitor {
  readonly all = new Map<string, WatchedTarget>();
  private readonly activePings = new Map<WatchedTarget, Promise<void>>();

  constructor(
    private readonly connections: ConnectionCache,
    private readonly log: Log,
    /** With a queue only the workers have the passwords, so the daemon cannot check the targets. */
    private readonly isQueued = false,
  ) {}

  /** Throws if the target is invalid or refuses the login. A target that is only down does not stop the daemon. */
  async add(name: string): Promise<void> {
    if (this.all.has(name)) return;
    const { connections, notify } = this;
    const writer = await openTarget(name, { pipeline: '', settings: defaultSettings(), connections, notify });
    const server = SERVER_TARGET.test(name) ? connections.through(name, await dialectFor(name)) : undefined;
    const target = { label: writer.sink.label, server, error: undefined };
    this.all.set(name, target);
    try {
      if (this.isQueued) return;
      await writer.connect('none');
      this.recordStatus(target, undefined);
    } catch (error) {
      if (!hasKind(error, 'transient')) throw error;
      // Only servers are pinged, so any other target would never be marked as up again.
      this.recordStatus(target, server ? error : undefined);
    } finally {
      await writer.close();
    }
  }

  /** The error of the first of these targets that is down, or undefined if all are up. */
  errorOf(names: Iterable<string>): unknown {
    return [...names].map((name) => this.all.get(name)!.error).find(Boolean);
  }

  async check(names: Iterable<string>): Promise<void> {
    await Promise.all([...names].map((name) => this.ping(this.all.get(name)!)));
  }

  /** Pings the database servers until `signal` aborts. */
  async monitor(signal: AbortSignal): Promise<void> {
    const poll = async (target: WatchedTarget): Promise<void> => {
      for (;;) {
        // Failed logins fill the server's log, so a target that refuses the login is polled at the slower rate.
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
      // `connect` tests a cached connection before returning it, so this serves as a ping.
      const answer = server.connect(this.notify).then(server.keep);
      const ping = answer
        .catch((error: unknown) => error)
        .then((error) => this.recordStatus(target, error))
        .finally(() => this.activePings.delete(target));
      this.activePings.set(target, ping);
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
