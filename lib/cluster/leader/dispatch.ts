import { randomUUID } from 'node:crypto';
import type { Job } from 'bullmq';
import { EtlError } from '../../core/errors.js';
import { stopped } from '../../core/retry.js';
import type { InputResult, PendingInput } from '../../engine/input-run.js';
import { schemaOf } from '../../engine/plan/plan.js';
import { type CoordinationStore, type Lease, LeaseLost } from '../coordination-store.js';
import { errorOf, jobFailed, type LoadJob, type RangeAssignment, type Total, VERSION } from '../protocol.js';
import { countRanges, cutAfter } from '../ranges.js';
import type { InputFinder } from '../shared-inputs.js';
import { byLabel, evict } from '../shared-targets.js';
import { memberTag } from '../worker/member.js';
import { rangeJobId } from '../worker/range-jobs.js';
import { splitIntoRanges } from './split.js';

/** Only the ledger knows how far the input has got. The load job starts again, as an ordinary resume. */
export class StartAgain extends EtlError {
  constructor(reason: string) {
    super('ETL_CONFLICT', reason);
  }
}

export interface Leadership {
  job: Job<LoadJob>;
  coordination: CoordinationStore;
  lease: Lease;
  signal: AbortSignal;
}

/** Redis holds no more ranges of an input than this, whatever its size. So it is also the most workers that can help. */
const MOST_QUEUED = 256;
const ADDED_AT_ONCE = 32;
const LOWEST_PRIORITY = 2 ** 21 - 1;

/** Queues the ranges of one input as children of the load job, and sees them through. */
export class Dispatch {
  /** What is done of the input and not yet in the lanes' tallies, for the progress. */
  done = { bytes: 0, records: 0 };
  private readonly id = randomUUID();
  private assignment!: RangeAssignment;
  private count = 1;
  private queued = 0;
  private total!: Total;

  constructor(
    private readonly pending: PendingInput,
    private readonly leadership: Leadership,
    private readonly finder: InputFinder,
  ) {}

  async run(): Promise<InputResult> {
    const first = await this.assign();
    try {
      while (this.total.index < this.count - 1 && !this.total.failure) await this.advance();
    } catch (error) {
      await this.abandon(first);
      throw error;
    }
    const { failure, records, outside, measure } = this.total;
    await this.takeOverTables();
    await this.dismissAll(failure !== undefined);
    if (failure) throw failure.code === 'ETL_CONFLICT' ? new StartAgain(failure.reason) : errorOf(failure);
    await this.finder.verify(this.pending.input);
    return { records, outside: new Map(outside), measure: measure! };
  }

  private get targets(): string[] {
    return this.assignment.writers.map(({ target }) => target);
  }

  private async assign(): Promise<Total> {
    const { input, plan, planner, resumePoints, expected, from } = this.pending;
    const { job, lease, signal } = this.leadership;
    const { settings, threads } = job.data;
    const { layout, digest } = await splitIntoRanges(this.pending, job.data, this.finder, signal);
    const targets = await byLabel(settings.to);
    const writers = resumePoints.map(({ writer, loadId, stored }) => ({
      target: targets.get(writer.sink.label)!,
      label: writer.sink.label,
      loadId,
      position: stored?.reached.offset ?? 0,
      staging: writer.sink.ledger?.staging ?? false,
      inherited: writer.inherited,
      rejectsFolder: writer.rejectsFolder,
      countsRecords: writer.countsRecords,
    }));
    const shared = { name: input.name, location: input.location, size: input.size };
    this.assignment = {
      id: this.id,
      input: shared,
      layout,
      expected,
      plannerId: planner.id,
      settings,
      threads,
      writers,
    };
    this.count = layout ? countRanges(layout) : 1;
    const ids = resumePoints.map(({ writer }) => [...(writer.sink.highestIds ?? [])]);
    this.total = { index: -1, tallies: resumePoints.map(({ writer }) => writer.totals), ids, records: 0, outside: [] };
    await lease.write({
      current: this.id,
      assignment: this.assignment,
      revision: { number: 0, plan, planner: planner.snapshot?.() },
      total: this.total,
      'handover -1': { place: from, stored: layout?.start ?? 0, digest, revision: 0, ids },
    });
    return structuredClone(this.total);
  }

  private async advance(): Promise<void> {
    const { lease, signal } = this.leadership;
    const { layout } = this.assignment;
    if (signal.aborted) throw stopped();
    await this.queueMore();
    const reached = this.total.index;
    const lookAround = (): Promise<void> => this.lookAround();
    this.total = await lease.await('total', ({ index }) => index > reached, lookAround);
    this.pending.resumePoints.forEach(({ writer }, index) => (writer.totals = this.total.tallies[index]));
    this.done = { bytes: layout ? cutAfter(layout, this.total.index) : this.done.bytes, records: 0 };
  }

  private async queueMore(): Promise<void> {
    const { job, coordination } = this.leadership;
    const { loads, ranges } = coordination.broker;
    const parent = { id: job.id!, queue: loads.qualifiedName };
    const options = { parent, removeDependencyOnFailure: true, removeOnComplete: true, removeOnFail: { age: 3600 } };
    while (this.queued < this.count && this.queued + ADDED_AT_ONCE - this.total.index <= MOST_QUEUED) {
      const jobs = Array.from({ length: Math.min(ADDED_AT_ONCE, this.count - this.queued) }, () => {
        const index = this.queued++;
        const data = { version: VERSION, team: job.id!, assignment: this.id, index };
        const priority = Math.min(index + 1, LOWEST_PRIORITY);
        return { name: 'range', data, opts: { ...options, priority, jobId: rangeJobId(this.id, index) } };
      });
      await ranges.addBulk(jobs);
    }
  }

  /** Runs while no range ends. */
  private async lookAround(): Promise<void> {
    const { lease, coordination, signal } = this.leadership;
    if (signal.aborted) throw stopped();
    this.done = (await lease.read('underWay')) ?? this.done;
    const id = rangeJobId(this.id, this.total.index + 1);
    const next = await coordination.broker.ranges.getJob(id);
    if (next?.finishedOn) throw jobFailed(next.failedReason);
    if (!next && (await lease.read('total'))!.index === this.total.index) throw new StartAgain('a range was lost.');
    await this.dismissStalled();
  }

  /** A frozen worker keeps its locks in the database, where all the others may be waiting for them. */
  private async dismissStalled(): Promise<void> {
    const { job, lease, coordination } = this.leadership;
    const holders = await lease.holders();
    const active = new Set(await coordination.broker.ranges.getRanges(['active'], 0, -1));
    for (const [index, holder] of holders) {
      if (active.has(rangeJobId(this.id, index))) continue;
      try {
        await coordination.lease(job.id!, `holder ${index}`, holder).write({ [`holder ${index}`]: undefined });
      } catch (error) {
        // Its job has ended, or gone to another worker, which does this itself.
        if (error instanceof LeaseLost) continue;
        throw error;
      }
      await this.evict(memberTag(this.id, holder.worker));
    }
  }

  /** The leader finishes the tables and plans the next input, so it must know what the members have made of them. */
  private async takeOverTables(): Promise<void> {
    const { planner, resumePoints } = this.pending;
    const { number, plan, planner: snapshot } = (await this.leadership.lease.read('revision'))!;
    const writers = resumePoints.map(({ writer }) => writer);
    if (number > 0) planner.restore!(snapshot, writers);
    for (const [index, writer] of writers.entries()) {
      for (const [table, highest] of this.total.ids[index]) writer.sink.highestIds?.set(table, highest);
      if (number > 0) await writer.prepare(schemaOf(plan));
    }
  }

  /** Stops the members wherever they are, and counts from the ledgers what they had committed. */
  private async abandon(first: Total): Promise<void> {
    await this.dismissAll(true);
    for (const [index, { writer, loadId, stored }] of this.pending.resumePoints.entries()) {
      const result = await writer.sink.ledger?.resultOfTeam(loadId, stored?.reached.offset ?? 0);
      if (!result) continue;
      writer.totals = first.tallies[index];
      writer.count(result);
    }
  }

  private async dismissAll(atWork: boolean): Promise<void> {
    await this.leadership.lease.clear();
    if (atWork) await this.evict(this.id);
  }

  private evict(tag: string): Promise<void> {
    return this.pending.resumePoints[0].writer.retry(() => evict(this.targets, tag));
  }
}
