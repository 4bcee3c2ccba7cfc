import { type Job, UnrecoverableError, WaitingError } from 'bullmq';
import { withRetry } from '../../core/retry.js';
import { Engine } from '../../engine/engine.js';
import { executeLocally, type InputExecutor } from '../../engine/input-run.js';
import type { Progress, Summary } from '../../engine/options.js';
import type { LoadError } from '../../engine/summary.js';
import { countError, measure } from '../../telemetry/metrics.js';
import { type CoordinationStore, TICK_MS } from '../coordination-store.js';
import { failureOf, type LoadJob, type LoadOutcome, refusalOf } from '../protocol.js';
import { Reporter } from '../reporter.js';
import { InputFinder } from '../shared-inputs.js';
import { evict } from '../shared-targets.js';
import type { WorkerContext } from '../worker-context.js';
import { Dispatch, type Leadership, StartAgain } from './dispatch.js';

/**
 * The parent job of a flow. It is an ordinary load, which holds the locks, recognises the inputs, creates the tables
 * and finishes them, but has their records carried by its children. Running it again is an ordinary resume.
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
  const look = async (): Promise<void> => {
    const [isWanted, isHeld] = await Promise.all([coordination.broker.isWanted(job.id!), lease.isHeld()]);
    // BullMQ stops renewing a lock when an earlier attempt at the same job ends in the same process.
    await job.extendLock(attempt, lockDuration);
    if (!isWanted || !isHeld || draining.aborted) stop.abort();
  };
  await look();
  const timer = setInterval(() => coordination.broker.isUp && look().catch(() => {}), TICK_MS);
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

  // The job is another worker's by now, or Redis has lost it.
  if (!(await lease.isHeld())) throw new WaitingError();
  await disownChildren(job, coordination);
  await lease.write({ leader: undefined }, true);
  if (cause instanceof StartAgain) throw cause;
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
  let current: { dispatch: Dispatch; peeked(): number } | undefined;
  const executor: InputExecutor = async (pending, resources) => {
    // With no record in its head, an input has no tables yet, and only a leader may make the first ones.
    if (pending.plan.mapping.tables.length === 0) {
      resources.dedup.forgetVersions();
      return executeLocally(pending, resources);
    }
    current = {
      dispatch: new Dispatch(pending, leadership, finder),
      peeked: (): number => pending.content.bytesRead,
    };
    return current.dispatch.run().finally(() => (current = undefined));
  };
  const onProgress = (progress: Progress): void => {
    const { bytes, records } = current?.dispatch.done ?? { bytes: 0, records: 0 };
    progress.bytes += Math.max(0, bytes - (current?.peeked() ?? 0));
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

/** BullMQ lets no job end before its children, and a frozen worker may still have one that is no longer needed. */
async function disownChildren(job: Job, { broker }: CoordinationStore): Promise<void> {
  await job.removeUnprocessedChildren();
  const { unprocessed = [] } = await job.getDependencies();
  for (const key of unprocessed) {
    const child = await broker.ranges.getJob(key.slice(key.lastIndexOf(':') + 1));
    // It may have ended just now.
    await child?.removeChildDependency().catch(() => {});
  }
}
