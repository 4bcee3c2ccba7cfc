import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { hostname } from 'node:os';
import { setTimeout } from 'node:timers/promises';
import { type Job, Worker } from 'bullmq';
import { messageOf } from '../../core/errors.js';
import { ParserPool } from '../../engine/index.js';
import type { Log } from '../../telemetry/logger.js';
import { Broker } from '../broker.js';
import { CoordinationStore, TICK_MS } from '../coordination-store.js';
import { DEFAULT_STALL_SECONDS } from '../defaults.js';
import { processLoad } from '../leader/load-job.js';
import type { LoadJob, LoadOutcome, RangeJob } from '../protocol.js';
import { RangeJobs } from './range-jobs.js';

export interface WorkerOptions {
  /** The URL of Redis. */
  queue: string;
  /** Parsing threads. Default: as the command says, or else as for any load. */
  workers?: number;
  /** How long this worker may give no sign of life before its jobs go to another worker. */
  stallSeconds?: number;
  /** Makes the worker commit the range whose turn it is, put its other jobs back in the queue, and end. */
  signal: AbortSignal;
  log: Log;
  /** Called when the connection to Redis is made or lost. */
  onReady?(isReady: boolean): void;
}

/** A load job mostly waits. If no worker had room to take over a load whose leader is lost, its ranges would hang. */
const LOADS_AT_ONCE = 64;
/** A range that has lost this many workers is probably killing them. A load job runs far longer, so it gets more. */
const MAX_STALLS = { ranges: 5, loads: 50 };
const SWEEP_MS = 5000;

/** Processes the jobs of any submitter until the signal is aborted. Prints nothing. */
export async function work(options: WorkerOptions): Promise<void> {
  const broker = await Broker.open(options.queue);
  try {
    await processJobs(broker, options);
  } catch (error) {
    throw broker.denialOf(error) ?? error;
  } finally {
    await broker.close();
  }
}

async function processJobs(broker: Broker, options: WorkerOptions): Promise<void> {
  const { stallSeconds = DEFAULT_STALL_SECONDS, log } = options;
  // BullMQ would retry a denied command for ever, in a process that looks healthy.
  const denied = new AbortController();
  const draining = AbortSignal.any([options.signal, denied.signal]);
  const coordination = await CoordinationStore.open(broker);
  const pools = new Map<number | undefined, ParserPool>();
  const poolFor = (threads: number | undefined): ParserPool => {
    const size = options.workers ?? threads;
    if (!pools.has(size)) pools.set(size, new ParserPool(size));
    return pools.get(size)!;
  };
  const lockDuration = stallSeconds * 1000;
  const workerContext = { worker: randomUUID(), coordination, draining, lockDuration, poolFor };
  const rangeJobs = new RangeJobs(workerContext);
  const sweep = (): void => {
    if (broker.isUp) void rangeJobs.sweep();
  };
  const sweeper = setInterval(sweep, SWEEP_MS);
  coordination.onWipe(sweep);

  const common = {
    ...broker.options,
    name: `${hostname()}-${process.pid}`,
    lockDuration,
    stalledInterval: lockDuration / 4,
    runRetryDelay: 1000,
  };
  const ranges = new Worker<RangeJob>(broker.ranges.name, (job, attempt) => rangeJobs.process(job, attempt!), {
    ...common,
    maxStalledCount: MAX_STALLS.ranges,
  });
  const loads = new Worker<LoadJob, LoadOutcome>(
    broker.loads.name,
    (job, attempt) => processLoad(job, attempt!, workerContext),
    { ...common, concurrency: LOADS_AT_ONCE, maxStalledCount: MAX_STALLS.loads },
  );
  const announce = (job: Job | undefined): void => void broker.report(job!.id!, { ended: true }).catch(() => {});
  loads.on('active', (job) => log('info', `Leading the load of ${describe(job)}.`));
  loads.on('completed', (job, { failure }) => {
    if (failure) log('warn', `The load of ${describe(job)} has ended: ${failure.reason}`, { code: failure.code });
    else log('info', `The load of ${describe(job)} is done.`);
    announce(job);
  });
  for (const each of [ranges, loads] as Worker[]) {
    each.on('failed', (job, error) => log('warn', `Job ${job?.id} has failed: ${error.message}`));
    each.on('stalled', (id) => log('warn', `Job ${id} has lost its worker, and is queued again.`));
    each.on('error', (error) => {
      if (broker.denialOf(error)) denied.abort(error);
      else if (broker.isUp) log('warn', messageOf(error));
    });
  }
  watchConnection(broker, { ...options, signal: draining });

  if (!draining.aborted) await once(draining, 'abort');
  // A worker that cannot reach Redis cannot give its jobs back. They stall instead, which also queues them again.
  const closed = Promise.allSettled([ranges.close(), loads.close()]).then(() => true);
  let isClosed = false;
  while (broker.isUp && !isClosed) isClosed = await Promise.race([closed, setTimeout(TICK_MS, false)]);
  clearInterval(sweeper);
  await Promise.all([rangeJobs.close(), ...Array.from(pools.values(), (pool) => pool.close())]);
  denied.signal.throwIfAborted();
}

function describe({ data }: Job<Partial<LoadJob>>): string {
  const { inputs = [] } = data;
  return inputs.length === 1 ? inputs[0].name : `${inputs.length} inputs`;
}

function watchConnection({ redis, label }: Broker, { log, onReady, signal }: WorkerOptions): void {
  let wasUp = false;
  const report = (isUp: boolean): void => {
    if (isUp === wasUp || signal.aborted) return;
    wasUp = isUp;
    onReady?.(isUp);
    log(
      isUp ? 'info' : 'error',
      isUp ? `Waiting for jobs from ${label}.` : `${label} cannot be reached. Trying again.`,
    );
  };
  redis.on('ready', () => report(true)).on('close', () => report(false));
  report(true);
}
