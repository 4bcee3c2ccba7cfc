import { randomUUID } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { EtlError } from '../../core/errors.js';
import { stopped } from '../../core/retry.js';
import type { Observer } from '../../engine/index.js';
import { type Broker, reportsChannel, wantedChannel } from '../broker.js';
import { stateKey, TICK_MS } from '../coordination-store.js';
import { jobFailed, type LoadJob, type LoadOutcome, type Report } from '../protocol.js';

/** How often a load job may start again because a worker was lost in mid-range. */
const ATTEMPTS = 50;
/** How long, in seconds, Redis keeps a job that has ended and that no submitter has collected. */
const KEPT = { age: 3600 };
/** After this long without a worker, the user is told to start one. */
const NO_WORKER_MS = 2000;

/** One load job, from the submitter's side. The workers stop the job once this process no longer waits for it. */
export class Submission {
  private readonly id = randomUUID();
  /** Emits `poll` when the job's state is worth checking, and `lost` when Redis is given up. */
  private readonly events = new EventEmitter();
  private wasSubmitted = false;
  private lastActive = Date.now();
  private lastUp = Date.now();

  constructor(
    private readonly broker: Broker,
    private readonly data: LoadJob,
    private readonly observer: Observer & { signal?: AbortSignal },
  ) {}

  async run(): Promise<LoadOutcome> {
    const { broker, id } = this;
    const { signal } = this.observer;
    const timer = setInterval(() => this.tick(), TICK_MS);
    let leaveReports: (() => void) | undefined;
    let leaveWanted: (() => void) | undefined;
    // Leaving the `wanted` channel tells the leader to stop.
    const onAbort = (): void => leaveWanted?.();
    signal?.addEventListener('abort', onAbort);
    const follow = async (): Promise<LoadOutcome> => {
      leaveReports = await broker.listen(reportsChannel(id), (message) => this.relay(JSON.parse(message) as Report));
      leaveWanted = await broker.listen(wantedChannel(id), () => {});
      if (signal?.aborted) throw stopped();
      for (;;) {
        const nextPoll = once(this.events, 'poll');
        const outcome = await this.poll();
        if (outcome) return outcome;
        await nextPoll;
      }
    };
    try {
      return await Promise.race([follow(), once(this.events, 'lost').then(([error]) => Promise.reject(error))]);
    } catch (error) {
      throw broker.denialOf(error) ?? error;
    } finally {
      clearInterval(timer);
      signal?.removeEventListener('abort', onAbort);
      leaveReports?.();
      leaveWanted?.();
    }
  }

  private async poll(): Promise<LoadOutcome | undefined> {
    const { broker, id } = this;
    const { signal, onNotice } = this.observer;
    const state = await broker.loads.getJobState(id);
    if (state === 'completed' || state === 'failed') return this.collect();
    if (state === 'active') this.lastActive = Date.now();
    else if (signal?.aborted) {
      if (state === 'unknown' || (await this.remove())) throw stopped();
    } else if (state === 'unknown') {
      if (this.wasSubmitted) onNotice?.(`${broker.label} has lost the load. It carries on from the ledger.`);
      await this.submit();
    } else if (Date.now() - this.lastActive > NO_WORKER_MS) {
      onNotice?.(`Waiting for a worker. Start one with: etl-stream worker --queue ${broker.label}`);
    }
    return undefined;
  }

  private async collect(): Promise<LoadOutcome | undefined> {
    const job = await this.broker.loads.getJob(this.id);
    if (!job) return undefined;
    await this.remove();
    if (!job.returnvalue) throw jobFailed(job.failedReason);
    // If this process lost its connection for a moment, the leader has stopped the load as no longer wanted.
    const wasStoppedInError = job.returnvalue.failure?.code === 'ETL_STOPPED' && !this.observer.signal?.aborted;
    if (!wasStoppedInError) return job.returnvalue;
    await this.submit();
    return undefined;
  }

  private async submit(): Promise<void> {
    const options = { jobId: this.id, attempts: ATTEMPTS, removeOnComplete: KEPT, removeOnFail: KEPT };
    const isRepeat = this.wasSubmitted;
    this.wasSubmitted = true;
    await this.broker.loads.add('load', { ...this.data, isRepeat }, options);
    this.lastActive = Date.now();
  }

  /** Returns false if the job could not be removed, as when a worker has it. */
  private async remove(): Promise<boolean> {
    const isRemoved = (await this.broker.loads.remove(this.id, { removeChildren: false })) === 1;
    if (isRemoved) await this.broker.redis.del(stateKey(this.id));
    return isRemoved;
  }

  private tick(): void {
    const { broker } = this;
    const { signal, onNotice } = this.observer;
    const { retrySeconds } = this.data.settings;
    this.events.emit('poll');
    if (broker.isUp) {
      this.lastUp = Date.now();
      return;
    }
    const reason = `${broker.label} cannot be reached.`;
    onNotice?.(`${reason} Trying again for up to ${retrySeconds} s.`);
    if (signal?.aborted) this.events.emit('lost', stopped());
    if (Date.now() - this.lastUp < retrySeconds * 1000) return;
    this.events.emit('lost', new EtlError('ETL_CONNECTION', reason, { hint: 'The same command carries on.' }));
  }

  private relay(report: Report): void {
    const { onNotice, onRoutineNotice = onNotice, onProgress, onReject, onInput, onResume } = this.observer;
    if ('notice' in report) onNotice?.(report.notice);
    else if ('routineNotice' in report) onRoutineNotice?.(report.routineNotice);
    else if ('progress' in report) onProgress?.(report.progress);
    else if ('input' in report) onInput?.(...report.input);
    else if ('resumed' in report) onResume?.(report.resumed);
    else if ('ended' in report) this.events.emit('poll');
    else for (const reject of report.rejects) onReject?.({ ...reject, raw: Buffer.alloc(0), context: '' });
  }
}
