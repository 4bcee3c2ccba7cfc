import { randomUUID } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { EtlError } from '../../core/errors.js';
import { stopped } from '../../core/retry.js';
import type { Observer } from '../../engine/options.js';
import { type Broker, reportsChannel, wantedChannel } from '../broker.js';
import { stateKey, TICK_MS } from '../coordination-store.js';
import { jobFailed, type LoadJob, type LoadOutcome, type Report } from '../protocol.js';

/** How often a load job may start again because a worker was lost in mid-range. */
const ATTEMPTS = 50;
const KEPT = { age: 3600 };
const TIMEOUT_MS = 2000;

/** One load job, from the submitter's side. It is wanted only for as long as this process waits for it. */
export class Submission {
  private readonly id = randomUUID();
  private readonly bell = new EventEmitter();
  private submitted = 0;
  private lastTaken = Date.now();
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
    const leaves: (() => void)[] = [];
    const onAbort = (): void => leaves[1]?.();
    signal?.addEventListener('abort', onAbort);
    const follow = async (): Promise<LoadOutcome> => {
      leaves.push(await broker.listen(reportsChannel(id), (message) => this.tell(JSON.parse(message) as Report)));
      leaves.push(await broker.listen(wantedChannel(id), () => {}));
      if (signal?.aborted) throw stopped();
      for (;;) {
        const rung = once(this.bell, 'ring');
        const outcome = await this.look();
        if (outcome) return outcome;
        await rung;
      }
    };
    try {
      return await Promise.race([follow(), once(this.bell, 'lost').then(([error]) => Promise.reject(error))]);
    } finally {
      clearInterval(timer);
      signal?.removeEventListener('abort', onAbort);
      for (const leave of leaves) leave();
    }
  }

  private async look(): Promise<LoadOutcome | undefined> {
    const { broker, id } = this;
    const { signal, onNotice } = this.observer;
    const state = await broker.loads.getJobState(id);
    if (state === 'completed' || state === 'failed') return this.collect();
    if (state === 'active') this.lastTaken = Date.now();
    else if (signal?.aborted) {
      if (state === 'unknown' || (await this.remove())) throw stopped();
    } else if (state === 'unknown') {
      if (this.submitted > 0) onNotice?.(`${broker.label} has lost the load. It carries on from the ledger.`);
      await this.submit();
    } else if (Date.now() - this.lastTaken > TIMEOUT_MS) {
      onNotice?.(`Waiting for a worker. Start one with: etl-stream worker --queue ${broker.label}`);
    }
    return undefined;
  }

  private async collect(): Promise<LoadOutcome | undefined> {
    const job = await this.broker.loads.getJob(this.id);
    if (!job) return undefined;
    await this.remove();
    if (!job.returnvalue) throw jobFailed(job.failedReason);
    // The leader has taken a lost connection for the end of this process.
    const isMistake = job.returnvalue.failure?.code === 'ETL_STOPPED' && !this.observer.signal?.aborted;
    if (!isMistake) return job.returnvalue;
    await this.submit();
    return undefined;
  }

  private async submit(): Promise<void> {
    const options = { jobId: this.id, attempts: ATTEMPTS, removeOnComplete: KEPT, removeOnFail: KEPT };
    await this.broker.loads.add('load', { ...this.data, isRepeat: this.submitted++ > 0 }, options);
    this.lastTaken = Date.now();
  }

  /** Says whether that worked, which it does not once a worker has the job. */
  private async remove(): Promise<boolean> {
    const isRemoved = (await this.broker.loads.remove(this.id, { removeChildren: false })) === 1;
    if (isRemoved) await this.broker.redis.del(stateKey(this.id));
    return isRemoved;
  }

  private tick(): void {
    const { broker } = this;
    const { signal, onNotice } = this.observer;
    const { retrySeconds } = this.data.settings;
    this.bell.emit('ring');
    if (broker.isUp) return void (this.lastUp = Date.now());
    const reason = `${broker.label} cannot be reached.`;
    onNotice?.(`${reason} Trying again for up to ${retrySeconds} s.`);
    if (signal?.aborted) this.bell.emit('lost', stopped());
    if (Date.now() - this.lastUp < retrySeconds * 1000) return;
    this.bell.emit('lost', new EtlError('ETL_CONNECTION', reason, { hint: 'The same command carries on.' }));
  }

  private tell(report: Report): void {
    const { onNotice, onProgress, onReject, onInput, onResume } = this.observer;
    if ('notice' in report) onNotice?.(report.notice);
    else if ('progress' in report) onProgress?.(report.progress);
    else if ('input' in report) onInput?.(...report.input);
    else if ('resumed' in report) onResume?.(report.resumed);
    else if ('ended' in report) this.bell.emit('ring');
    else for (const reject of report.rejects) onReject?.({ ...reject, raw: Buffer.alloc(0), context: '' });
  }
}
