import { type Job, UnrecoverableError, WaitingError } from 'bullmq';
import { withRetry } from '../../core/retry.js';
import {
  Engine,
  type InputExecutor,
  type LoadError,
  type Progress,
  runRange,
  type Summary,
} from '../../engine/index.js';
import { countError, measure } from '../../telemetry/metrics.js';
import { type CoordinationStore, TICK_MS } from '../coordination-store.js';
import { failureOf, type LoadJob, type LoadOutcome, refusalOf } from '../protocol.js';
import { Reporter } from '../reporter.js';
import { InputFinder } from '../shared-inputs.js';
import { evict } from '../shared-targets.js';
import type { WorkerContext } from '../worker-context.js';
import { type Leadership, RangeScheduler, RestartLoad } from './range-scheduler.js';

/**
 * Processes the parent job of a flow. That is an ordinary load, which holds the locks, recognises the inputs, and
 * creates and finishes the tables, but leaves the records to its child jobs. Running it again is an ordinary resume.
 */
export async function processLoad(
  job: Job<LoadJob>,
  attempt: string,
  { worker, coordination, draining, lockDuration }: WorkerContext,
): Promise<LoadOutcome> {
  const refusal = refusalOf(job.data);
  if (refusal) throw new UnrecoverableError(refusal);
  const lease = await coordination.lead(job.id!, { worker, attempt });
  const stop = new AbortController();
  const heartbeat = async (): Promise<void> => {
    const [isWanted, isHeld] = await Promise.all([coordination.broker.isWanted(job.id!), lease.isHeld()]);
    // BullMQ stops renewing a lock when an earlier attempt at the same job ends in the same process.
    await job.extendLock(attempt, lockDuration);
    if (!isWanted || !isHeld || draining.aborted) stop.abort();
  };
  await heartbeat();
  const timer = setInterval(() => {
    if (coordination.broker.isUp) heartbeat().catch(() => {});
  }, TICK_MS);
  let outcome: LoadOutcome;
  let cause: unknown;
  try {
    outcome = { summary: await lead({ job, coordination, lease, signal: stop.signal }) };
  } catch (error) {
    cause = error;
    outcome = { failure: failureOf(error), summary: (error as LoadError).summary };
  } finally {
    clearInterval(timer);
  }

  // Without the lease, the job has gone to another worker, or Redis has lost it.
  if (!(await lease.isHeld())) throw new WaitingError();
  await disownChildren(job, coordination);
  await lease.write({ leader: undefined }, { wipe: true });
  if (cause instanceof RestartLoad) throw cause;
  if (draining.aborted && outcome.failure?.code === 'ETL_STOPPED') {
    await job.moveToWait(attempt);
    throw new WaitingError();
  }
  if (outcome.failure) countError(cause);
  else measure('lastSuccess', Date.now() / 1000);
  return outcome;
}

async function lead(leadership: Leadership): Promise<Summary> {
  const { job, coordination, lease, signal } = leadership;
  const { inputs, pipeline, settings, isRepeat } = job.data;
  const team = { id: job.id!, tags: [job.id!], check: (): Promise<void> => lease.check() };
  const reporter = new Reporter(coordination.broker, team.id);
  const notify = (message: string): void => reporter.notice(message);
  const policy = { seconds: settings.retrySeconds, signal, notify };
  if (isRepeat || job.attemptsStarted > 1) {
    await disownChildren(job, coordination);
    await withRetry(policy, () => evict(settings.to, team.id));
  }

  const finder = new InputFinder(policy);
  let current: { scheduler: RangeScheduler; bytesReadHere(): number } | undefined;
  const executor: InputExecutor = async (pending) => {
    // An input with no record in its head has no tables yet, and only the leader may create the first tables.
    if (pending.plan.mapping.tables.length === 0) {
      pending.resources.dedup.clearRecentRows();
      return runRange(pending.remainder(), pending);
    }
    current = {
      scheduler: new RangeScheduler(pending, leadership, finder),
      bytesReadHere: (): number => pending.content.bytesRead,
    };
    try {
      return await current.scheduler.run();
    } finally {
      current = undefined;
    }
  };
  const onProgress = (progress: Progress): void => {
    const { bytes, records } = current?.scheduler.done ?? { bytes: 0, records: 0 };
    progress.bytes += Math.max(0, bytes - (current?.bytesReadHere() ?? 0));
    progress.records += records;
    reporter.send({ progress });
  };
  const engine = new Engine({ once: true });
  try {
    const options = {
      ...settings,
      inputs: [],
      workers: 0,
      signal,
      onProgress,
      onNotice: notify,
      onRoutineNotice: (routineNotice: string): void => reporter.send({ routineNotice }),
      onResume: (resumed: number): void => reporter.send({ resumed }),
      onReject: reporter.reject.bind(reporter),
      onInput(name: string, outcome: 'loaded' | 'skipped' | 'failed'): void {
        measure('files', 1, { outcome });
        reporter.send({ input: [name, outcome] });
      },
    };
    return await engine.load(options, { inputs: await finder.findAll(inputs), pipeline, team, executor });
  } finally {
    await Promise.all([engine.close(), finder.close()]);
  }
}

/** BullMQ lets no job end before its children, and a frozen worker may still hold a child that is no longer needed. */
async function disownChildren(job: Job, { broker }: CoordinationStore): Promise<void> {
  await job.removeUnprocessedChildren();
  const { unprocessed = [] } = await job.getDependencies();
  for (const key of unprocessed) {
    const child = await broker.ranges.getJob(key.slice(key.lastIndexOf(':') + 1));
    // The child may have ended just now.
    await child?.removeChildDependency().catch(() => {});
  }
}
