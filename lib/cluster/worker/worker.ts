import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { hostname } from 'node:os';
import { setTimeout } from 'node:timers/promises';
import { type Job, Worker } from 'bullmq';
import { messageOf } from '../../core/errors.js';
import { ParserPool } from '../../engine/threads/parser-pool.js';
import type { Log } from '../../telemetry/logger.js';
import { Broker } from '../broker.js';
import { CoordinationStore, TICK_MS } from '../coordination-store.js';
import { processLoad } from '../leader/load-job.js';
import type { LoadJob, LoadOutcome, RangeJob } from '../protocol.js';
import { RangeJobs } from './range-jobs.js';

export interface WorkerOptions {
  /** The URL of Redis. */
  queue: string;
  /** Parsing threads. Default: as the command says, or else as for any load. */
  workers?: number;
  /** How long this worker may give no sign of life before its jobs go to another. */
  stallSeconds?: number;
  /** Makes it commit what is in turn, give back the rest, and end. */
  signal: AbortSignal;
  log: Log;
  /** Called when Redis comes and goes. */
  onReady?(isReady: boolean): void;
}

const STALL_SECONDS = 10;
/** A load job mostly waits. Without room for it, the ranges of a load that has lost its leader would wait for ever. */
const LOADS_AT_ONCE = 64;
/** A range that has outlived this many workers is most likely what ends them. A load job is exposed for far longer. */
const MOST_STALLS = { ranges: 5, loads: 50 };
const SWEEP_MS = 5000;

/** Does the jobs of any submitter until the signal comes. It prints nothing. */
export async function work(options: WorkerOptions): Promise<void> {
  const { signal: draining, stallSeconds = STALL_SECONDS, log } = options;
  const broker = await Broker.open(options.queue);
  const coordination = await CoordinationStore.open(broker);
  const pools = new Map<number | undefined, ParserPool>();
  const poolFor = (threads: number | undefined): ParserPool => {
    const size = options.workers ?? threads;
    return pools.get(size) ?? pools.set(size, new ParserPool(size)).get(size)!;
  };
  const lockDuration = stallSeconds * 1000;
  const workerContext = { worker: randomUUID(), coordination, draining, lockDuration, poolFor };
  const rangeJobs = new RangeJobs(workerContext);
  const sweep = (): void => void (broker.isUp && rangeJobs.sweep());
  const sweeper = setInterval(sweep, SWEEP_MS);
  coordination.onWipe(sweep);

  const terms = {
    ...broker.options,
    name: `${hostname()}-${process.pid}`,
    lockDuration,
    stalledInterval: lockDuration / 4,
    runRetryDelay: 1000,
  };
  const ranges = new Worker<RangeJob>(broker.ranges.name, (job, attempt) => rangeJobs.process(job, attempt!), {
    ...terms,
    maxStalledCount: MOST_STALLS.ranges,
  });
  const loads = new Worker<LoadJob, LoadOutcome>(
    broker.loads.name,
    (job, attempt) => processLoad(job, attempt!, workerContext),
    { ...terms, concurrency: LOADS_AT_ONCE, maxStalledCount: MOST_STALLS.loads },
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
    each.on('error', (error) => broker.isUp && log('warn', messageOf(error)));
  }
  watchConnection(broker, options);

  if (!draining.aborted) await once(draining, 'abort');
  // A worker that cannot reach Redis has nobody to give its jobs back to. They stall, which comes to the same.
  const closed = Promise.all([ranges.close(), loads.close()]).then(() => true);
  while (broker.isUp && !(await Promise.race([closed, setTimeout(TICK_MS, false)])));
  clearInterval(sweeper);
  await Promise.all([rangeJobs.close(), ...Array.from(pools.values(), (pool) => pool.close())]);
  await broker.close();
}

function describe({ data }: Job<Partial<LoadJob>>): string {
  const { inputs = [] } = data;
  return inputs.length === 1 ? inputs[0].name : `${inputs.length} inputs`;
}

function watchConnection({ redis, label }: Broker, { log, onReady, signal }: WorkerOptions): void {
  let wasUp = false;
  const note = (isUp: boolean): void => {
    if (isUp === wasUp || signal.aborted) return;
    wasUp = isUp;
    onReady?.(isUp);
    log(
      isUp ? 'info' : 'error',
      isUp ? `Waiting for jobs from ${label}.` : `${label} cannot be reached. Trying again.`,
    );
  };
  redis.on('ready', () => note(true)).on('close', () => note(false));
  note(true);
}
