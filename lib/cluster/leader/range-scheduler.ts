import { randomUUID } from 'node:crypto';
import type { Job } from 'bullmq';
import { EtlError } from '../../core/errors.js';
import { stopped } from '../../core/retry.js';
import type { InputResult, PendingInput, TargetCounts, TargetWriter } from '../../engine/index.js';
import { type CoordinationStore, type Lease, LeaseLost } from '../coordination-store.js';
import { errorOf, jobFailed, type LoadJob, type RangeAssignment, type RangeTotals, VERSION } from '../protocol.js';
import { countRanges, cutAfter } from '../ranges.js';
import type { InputFinder } from '../shared-inputs.js';
import { byLabel, evict } from '../shared-targets.js';
import { memberTag } from '../worker/member.js';
import { rangeJobId } from '../worker/range-jobs.js';
import { splitIntoRanges } from './split.js';

/** Thrown when only the ledger knows how far the input has got. The load job starts again, as an ordinary resume. */
export class RestartLoad extends EtlError {
  constructor(reason: string) {
    super('ETL_CONFLICT', reason);
  }
}

/** What a worker holds while it leads a team. */
export interface Leadership {
  job: Job<LoadJob>;
  coordination: CoordinationStore;
  lease: Lease;
  signal: AbortSignal;
}

/** Redis holds at most this many ranges of an input, whatever its size. So at most this many workers can help. */
const MAX_QUEUED = 256;
const ADDED_AT_ONCE = 32;
const LOWEST_PRIORITY = 2 ** 21 - 1;

/** Queues the ranges of one input as children of the load job, and waits until they are committed. */
export class RangeScheduler {
  /** For the progress: the bytes of the input that are done, and the records not yet in the writers' totals. */
  done = { bytes: 0, records: 0 };
  private readonly id = randomUUID();
  private readonly writers: TargetWriter[];
  private assignment!: RangeAssignment;
  private rangeCount = 1;
  private queued = 0;
  private totals!: RangeTotals;

  constructor(
    private readonly pending: PendingInput,
    private readonly leadership: Leadership,
    private readonly finder: InputFinder,
  ) {
    this.writers = pending.targets.map(({ writer }) => writer);
  }

  async run(): Promise<InputResult> {
    await this.assign();
    const countsBefore = structuredClone(this.totals.counts);
    try {
      while (this.totals.index < this.rangeCount - 1 && !this.totals.failure) await this.advance();
    } catch (error) {
      await this.abandon(countsBefore);
      throw error;
    }
    const { failure, records, unmapped, fingerprint } = this.totals;
    await this.takeOverTables();
    await this.leadership.lease.clear();
    if (failure) {
      await this.evict(this.id);
      throw failure.code === 'ETL_CONFLICT' ? new RestartLoad(failure.reason) : errorOf(failure);
    }
    await this.finder.verify(this.pending.input);
    return { records, unmapped: new Map(unmapped), fingerprint: fingerprint! };
  }

  /** Splits the input, and writes to the team's state all that the members need. */
  private async assign(): Promise<void> {
    const { input, plan, planner, expected, from } = this.pending;
    const { job, lease, signal } = this.leadership;
    const { settings, threads } = job.data;
    const { table, targetSchema } = this.pending.resources.settings;
    const { layout, digest } = await splitIntoRanges(this.pending, job.data, this.finder, signal);
    const targetsByLabel = await byLabel(settings.to);
    const targets = this.pending.targets.map(({ writer, loadId, stored }) => ({
      target: targetsByLabel.get(writer.sink.label)!,
      label: writer.sink.label,
      loadId,
      resumeOffset: stored?.reached.offset ?? 0,
      isOverwriting: writer.sink.ledger?.isOverwriting ?? false,
      inherited: writer.inherited,
      role: writer.role,
    }));
    this.assignment = {
      id: this.id,
      input: { name: input.name, location: input.location, size: input.size },
      layout,
      expected,
      plannerId: planner.id,
      settings: { ...settings, table, targetSchema },
      threads,
      targets,
    };
    this.rangeCount = layout ? countRanges(layout) : 1;
    const ids = this.writers.map((writer) => writer.ids);
    this.totals = { index: -1, counts: this.writers.map((writer) => writer.totals), ids, records: 0, unmapped: [] };
    await lease.write({
      current: this.id,
      assignment: this.assignment,
      revision: { number: 0, plan, snapshot: planner.snapshot?.() },
      totals: this.totals,
      'handover -1': { position: from, storedOffset: layout?.start ?? 0, digest, revision: 0, ids },
    });
  }

  /** Waits until at least one more range is committed. */
  private async advance(): Promise<void> {
    const { lease, signal } = this.leadership;
    const { layout } = this.assignment;
    if (signal.aborted) throw stopped();
    await this.queueMore();
    const reached = this.totals.index;
    const checkWorkers = (): Promise<void> => this.checkWorkers();
    this.totals = await lease.waitFor('totals', ({ index }) => index > reached, checkWorkers);
    this.writers.forEach((writer, index) => writer.restoreTotals(this.totals.counts[index]));
    this.done = { bytes: layout ? cutAfter(layout, this.totals.index) : this.done.bytes, records: 0 };
  }

  private async queueMore(): Promise<void> {
    const { job, coordination } = this.leadership;
    const { loads, ranges } = coordination.broker;
    const parent = { id: job.id!, queue: loads.qualifiedName };
    const options = { parent, removeDependencyOnFailure: true, removeOnComplete: true, removeOnFail: { age: 3600 } };
    while (this.queued < this.rangeCount && this.queued + ADDED_AT_ONCE - this.totals.index <= MAX_QUEUED) {
      const jobs = Array.from({ length: Math.min(ADDED_AT_ONCE, this.rangeCount - this.queued) }, (_, added) => {
        const index = this.queued + added;
        const data = { version: VERSION, team: job.id!, assignment: this.id, index };
        const priority = Math.min(index + 1, LOWEST_PRIORITY);
        return { name: 'range', data, opts: { ...options, priority, jobId: rangeJobId(this.id, index) } };
      });
      this.queued += jobs.length;
      await ranges.addBulk(jobs);
    }
  }

  /** Runs at intervals while the leader waits for a range. Throws if that range's job has failed or is lost. */
  private async checkWorkers(): Promise<void> {
    const { lease, coordination, signal } = this.leadership;
    if (signal.aborted) throw stopped();
    this.done = (await lease.read('progress')) ?? this.done;
    const next = await coordination.broker.ranges.getJob(rangeJobId(this.id, this.totals.index + 1));
    if (next?.finishedOn) throw jobFailed(next.failedReason);
    if (!next && (await lease.read('totals'))!.index === this.totals.index) throw new RestartLoad('a range was lost.');
    await this.evictStalled();
  }

  /** A frozen worker keeps its locks in the database, and all the other workers may be waiting for those locks. */
  private async evictStalled(): Promise<void> {
    const { job, lease, coordination } = this.leadership;
    const holders = await lease.holders();
    const active = new Set(await coordination.broker.ranges.getRanges(['active'], 0, -1));
    for (const [index, holder] of holders) {
      if (active.has(rangeJobId(this.id, index))) continue;
      try {
        await coordination.lease(job.id!, `holder ${index}`, holder).write({ [`holder ${index}`]: undefined });
      } catch (error) {
        // The job has ended, or has gone to another worker, which evicts the old holder itself.
        if (error instanceof LeaseLost) continue;
        throw error;
      }
      await this.evict(memberTag(this.id, holder.worker));
    }
  }

  /** The leader finishes the tables and plans the next input, so it adopts the members' ids and latest plan. */
  private async takeOverTables(): Promise<void> {
    const { number, plan, snapshot } = (await this.leadership.lease.read('revision'))!;
    const isRevised = number > 0;
    if (isRevised) this.pending.planner.restore!(snapshot, this.writers);
    for (const [index, writer] of this.writers.entries()) {
      writer.continueIds(this.totals.ids[index]);
      if (isRevised) await writer.prepareFor(plan);
    }
  }

  /** Stops the members wherever they are, and counts from the ledgers what they have committed. */
  private async abandon(countsBefore: TargetCounts[]): Promise<void> {
    await this.leadership.lease.clear();
    await this.evict(this.id);
    for (const [index, { writer, loadId, stored }] of this.pending.targets.entries()) {
      const result = await writer.sink.ledger?.resultOfTeam(loadId, stored?.reached.offset ?? 0);
      if (!result) continue;
      writer.restoreTotals(countsBefore[index]);
      writer.addResult(result);
    }
  }

  private evict(tag: string): Promise<void> {
    const targets = this.assignment.targets.map(({ target }) => target);
    return this.writers[0].retry(() => evict(targets, tag));
  }
}
