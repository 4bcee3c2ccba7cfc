import { EventEmitter, once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import { EtlError, messageOf } from '../core/errors.js';
import { CONNECT_SECONDS } from '../core/retry.js';
import { redactAddress } from '../core/secrets.js';
import type { LoadJob, LoadOutcome, RangeJob, Report } from './protocol.js';

/** Every key and channel starts with this prefix. */
export const PREFIX = 'etl-stream';
/** Every worker listens here for changes to the teams' state. */
export const CHANGES_CHANNEL = `${PREFIX}:changes`;

const RECONNECT_MS = 250;
const DENIED = /\bNOPERM\b|ACL failure in script|user executing the script/;

/** One process's connections to Redis: the two queues, and channels. While Redis is down, every call waits for it. */
export class Broker {
  readonly loads: Queue<LoadJob, LoadOutcome>;
  readonly ranges: Queue<RangeJob, void>;
  private readonly messages = new EventEmitter().setMaxListeners(0);

  private constructor(
    readonly label: string,
    readonly redis: Redis,
    private readonly subscriber: Redis,
  ) {
    this.loads = new Queue('loads', this.options);
    this.ranges = new Queue('ranges', this.options);
    for (const queue of [this.loads, this.ranges]) queue.on('error', () => {});
    subscriber.on('message', (channel: string, message: string) => this.messages.emit(channel, message));
  }

  static async open(url: string): Promise<Broker> {
    const parsed = URL.canParse(url) ? new URL(url) : undefined;
    if (!parsed?.hostname || !/^rediss?:$/.test(parsed.protocol) || !/^(\/\d*)?$/.test(parsed.pathname)) {
      throw new EtlError('ETL_USAGE', `"${redactAddress(url)}" is not a queue.`, {
        hint: 'Write it as redis://host:port/database, or with rediss:// for TLS.',
      });
    }
    const label = `${parsed.protocol}//${parsed.host}${parsed.pathname}`;
    const { REDIS_PASSWORD } = process.env;
    if (!parsed.password && REDIS_PASSWORD) parsed.password = encodeURIComponent(REDIS_PASSWORD);
    const options = { maxRetriesPerRequest: null, retryStrategy: (): number => RECONNECT_MS };
    const clients = [new Redis(parsed.href, options), new Redis(parsed.href, options)] as const;
    try {
      await Promise.all(clients.map((client) => ready(client, label)));
      return new Broker(label, ...clients);
    } catch (error) {
      for (const client of clients) client.disconnect();
      throw error;
    }
  }

  /** What BullMQ's classes need to use this connection. */
  get options(): { connection: Redis; prefix: string } {
    return { connection: this.redis, prefix: PREFIX };
  }

  get isUp(): boolean {
    return this.redis.status === 'ready';
  }

  /** An ETL_ACCESS error if Redis has denied a command, a key or a channel. Only its message says so. */
  denialOf(cause: unknown): EtlError | undefined {
    if (cause instanceof EtlError || !DENIED.test(messageOf(cause))) return undefined;
    const hint = `Allow the user what the queue needs: ACL SETUSER name ~${PREFIX}:* &${PREFIX}:* +@all`;
    return new EtlError('ETL_ACCESS', `${this.label}: ${messageOf(cause).replace(/\.$/, '')}.`, { hint, cause });
  }

  /** Resolves with a function that unsubscribes. A channel may have only one listener. */
  async listen(channel: string, listener: (message: string) => void): Promise<() => void> {
    this.messages.on(channel, listener);
    await this.subscriber.subscribe(channel);
    return () => {
      this.messages.off(channel, listener);
      this.subscriber.unsubscribe(channel).catch(() => {});
    };
  }

  async report(team: string, report: Report): Promise<void> {
    await this.redis.publish(reportsChannel(team), JSON.stringify(report));
  }

  /** Whether the command that submitted a load is still running, and has not been told to stop. */
  async isWanted(team: string): Promise<boolean> {
    return (await this.countListeners(wantedChannel(team))) > 0;
  }

  countWorkers(): Promise<number> {
    return this.countListeners(CHANGES_CHANNEL);
  }

  async close(): Promise<void> {
    if (this.isUp) await Promise.allSettled([this.loads.close(), this.ranges.close()]);
    this.redis.disconnect();
    this.subscriber.disconnect();
  }

  private async countListeners(channel: string): Promise<number> {
    return Number((await this.redis.pubsub('NUMSUB', channel))[1]);
  }
}

export function reportsChannel(team: string): string {
  return `${PREFIX}:reports:${team}`;
}

/** Nothing is published here. The load is wanted while the submitter is subscribed, which ends with its process. */
export function wantedChannel(team: string): string {
  return `${PREFIX}:wanted:${team}`;
}

async function ready(client: Redis, label: string): Promise<void> {
  const outcome = new EventEmitter();
  let lastError: unknown = 'there is no answer';
  client.on('ready', () => outcome.emit('answered'));
  client.on('error', (error: Error) => {
    lastError = error;
    if (error.name === 'ReplyError') outcome.emit('answered');
  });
  await Promise.race([once(outcome, 'answered'), setTimeout(CONNECT_SECONDS * 1000, undefined, { ref: false })]);
  const isRefused = lastError instanceof Error && lastError.name === 'ReplyError';
  if (client.status === 'ready' && !isRefused) return;
  throw new EtlError(
    isRefused ? 'ETL_ACCESS' : 'ETL_CONNECTION',
    `${label}: ${messageOf(lastError).replace(/\.$/, '')}.`,
    {
      hint: isRefused
        ? 'Check the URL of the queue. Its password may also be in REDIS_PASSWORD.'
        : 'Check that Redis is up, and the host and port.',
    },
  );
}
