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
  fault: unknown;
}

const UP_POLL_MS = 3000;
const DOWN_POLL_MS = 500;

/** Knows which targets answer, so that files wait for one that is down rather than each finding out. */
export class Targets {
  readonly all = new Map<string, WatchedTarget>();
  private readonly asking = new Map<WatchedTarget, Promise<void>>();

  constructor(
    private readonly connections: ConnectionCache,
    private readonly log: Log,
    /** Only the workers of a queue have the passwords, so a load finds out for itself. */
    private readonly outOfReach = false,
  ) {}

  /** Throws if the target is wrong, or refuses us. One that is merely down is no reason not to start. */
  async add(name: string): Promise<void> {
    if (this.all.has(name)) return;
    const { connections, notify } = this;
    const terms = { pipeline: '', mode: 'upsert', inputs: '', reload: false, concurrency: 1 } as const;
    const sink = await createSink(name, { ...terms, connections, notify });
    const isServer = /^(mysql|postgres):\/\//.test(sink.label);
    const server = isServer ? connections.through(name, await dialectFor(name)) : undefined;
    const target = { label: sink.label, server, fault: undefined };
    this.all.set(name, target);
    try {
      if (this.outOfReach) return;
      await sink.open();
      this.note(target, undefined);
    } catch (error) {
      if (!hasKind(error, 'transient')) throw error;
      this.note(target, server && error);
    } finally {
      await sink.close();
    }
  }

  /** The fault of the first of these that is down. */
  faultOf(names: Iterable<string>): unknown {
    return [...names].map((name) => this.all.get(name)!.fault).find(Boolean);
  }

  async ask(names: Iterable<string>): Promise<void> {
    await Promise.all([...names].map((name) => this.ping(this.all.get(name)!)));
  }

  /** Keeps asking, until the signal. */
  async monitor(signal: AbortSignal): Promise<void> {
    const follow = async (target: WatchedTarget): Promise<void> => {
      for (;;) {
        // Failed logins fill the server's log, so a target that refuses us is not asked more often than usual.
        await pause(hasKind(target.fault, 'transient') ? DOWN_POLL_MS : UP_POLL_MS, signal);
        await this.ping(target);
      }
    };
    await Promise.allSettled([...this.all.values()].filter(({ server }) => server).map(follow));
  }

  private readonly notify = (message: string): void => this.log('info', message);

  private ping(target: WatchedTarget): Promise<void> | undefined {
    const { server } = target;
    if (server && !this.outOfReach && !this.asking.has(target)) {
      // A connection that was kept is tested before it is given out.
      const answer = server.connect(this.notify).then(server.keep);
      const noted = answer.catch((error: unknown) => error).then((fault) => this.note(target, fault));
      this.asking.set(
        target,
        noted.finally(() => this.asking.delete(target)),
      );
    }
    return this.asking.get(target);
  }

  private note(target: WatchedTarget, fault: unknown): void {
    const fields = { target: target.label };
    if (fault) {
      const { code, hint, kind } = asEtlError(fault);
      // A server that was down may come back only to refuse the password, which waiting does not fix.
      const isNew = !target.fault || asEtlError(target.fault).code !== code;
      const until = kind === 'transient' ? 'it is back' : 'this is fixed';
      if (isNew) this.log('error', `${messageOf(fault)} Files wait until ${until}.`, { ...fields, code, hint });
    }
    if (!fault && target.fault) this.log('info', `${target.label} is back.`, fields);
    target.fault = fault;
    measure('targetUp', fault ? 0 : 1, fields);
  }
}
