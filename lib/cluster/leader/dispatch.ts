import { randomUUID } from 'node:crypto';
import type { Job } from 'bullmq';
import { EtlError } from '../../core/errors.js';
import { stopped } from '../../core/retry.js';
import type { Reading, Remainder } from '../../engine/input-run.js';
import { schemaOf } from '../../engine/plan/plan.js';
import { type Boards, type Seat, Superseded } from '../coordination-store.js';
import { type Assignment, errorOf, jobFailed, type LoadJob, type Total, VERSION } from '../protocol.js';
import { countRanges, cutAfter } from '../ranges.js';
import type { InputFinder } from '../shared-inputs.js';
import { byLabel, evict } from '../shared-targets.js';
import { memberTag } from '../worker/member.js';
import { rangeJobId } from '../worker/range-jobs.js';
import { split } from './split.js';

/** Only the ledger knows how far the input has got. The load job starts again, as an ordinary resume. */
export class StartAgain extends EtlError {
  constructor(reason: string) {
    super('ETL_CONFLICT', reason);
  }
}

export interface Leadership {
  job: Job<LoadJob>;
  boards: Boards;
  seat: Seat;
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
  private assignment!: Assignment;
  private count = 1;
  private queued = 0;
  private total!: Total;

  constructor(
    private readonly remainder: Remainder,
    private readonly leadership: Leadership,
    private readonly finder: InputFinder,
  ) {}

  async run(): Promise<Reading> {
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
    await this.finder.verify(this.remainder.input);
    return { records, outside: new Map(outside), measure: measure! };
  }

  private get targets(): string[] {
    return this.assignment.lanes.map(({ target }) => target);
  }

  private async assign(): Promise<Total> {
    const { input, plan, planner, standings, expected, from } = this.remainder;
    const { job, seat, signal } = this.leadership;
    const { settings, threads } = job.data;
    const { layout, digest } = await split(this.remainder, job.data, this.finder, signal);
    const targets = await byLabel(settings.to);
    const lanes = standings.map(({ lane, loadId, stored }) => ({
      target: targets.get(lane.sink.label)!,
      label: lane.sink.label,
      loadId,
      position: stored?.reached.offset ?? 0,
      staging: lane.sink.ledger?.staging ?? false,
      inherited: lane.inherited,
      rejectsFolder: lane.rejectsFolder,
      countsRecords: lane.countsRecords,
    }));
    const shared = { name: input.name, location: input.location, size: input.size };
    this.assignment = { id: this.id, input: shared, layout, expected, plannerId: planner.id, settings, threads, lanes };
    this.count = layout ? countRanges(layout) : 1;
    const ids = standings.map(({ lane }) => [...(lane.sink.highestIds ?? [])]);
    this.total = { index: -1, tallies: standings.map(({ lane }) => lane.tally), ids, records: 0, outside: [] };
    await seat.write({
      current: this.id,
      assignment: this.assignment,
      revision: { number: 0, plan, planner: planner.snapshot?.() },
      total: this.total,
      'handover -1': { place: from, stored: layout?.start ?? 0, digest, revision: 0, ids },
    });
    return structuredClone(this.total);
  }

  private async advance(): Promise<void> {
    const { seat, signal } = this.leadership;
    const { layout } = this.assignment;
    if (signal.aborted) throw stopped();
    await this.queueMore();
    const reached = this.total.index;
    const lookAround = (): Promise<void> => this.lookAround();
    this.total = await seat.await('total', ({ index }) => index > reached, lookAround);
    this.remainder.standings.forEach(({ lane }, index) => (lane.tally = this.total.tallies[index]));
    this.done = { bytes: layout ? cutAfter(layout, this.total.index) : this.done.bytes, records: 0 };
  }

  private async queueMore(): Promise<void> {
    const { job, boards } = this.leadership;
    const { loads, ranges } = boards.broker;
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
    const { seat, boards, signal } = this.leadership;
    if (signal.aborted) throw stopped();
    this.done = (await seat.read('underWay')) ?? this.done;
    const id = rangeJobId(this.id, this.total.index + 1);
    const next = await boards.broker.ranges.getJob(id);
    if (next?.finishedOn) throw jobFailed(next.failedReason);
    if (!next && (await seat.read('total'))!.index === this.total.index) throw new StartAgain('a range was lost.');
    await this.dismissStalled();
  }

  /** A frozen worker keeps its locks in the database, where all the others may be waiting for them. */
  private async dismissStalled(): Promise<void> {
    const { job, seat, boards } = this.leadership;
    const holders = await seat.holders();
    const active = new Set(await boards.broker.ranges.getRanges(['active'], 0, -1));
    for (const [index, holder] of holders) {
      if (active.has(rangeJobId(this.id, index))) continue;
      try {
        await boards.seat(job.id!, `holder ${index}`, holder).write({ [`holder ${index}`]: undefined });
      } catch (error) {
        // Its job has ended, or gone to another worker, which does this itself.
        if (error instanceof Superseded) continue;
        throw error;
      }
      await this.evict(memberTag(this.id, holder.worker));
    }
  }

  /** The leader finishes the tables and plans the next input, so it must know what the members have made of them. */
  private async takeOverTables(): Promise<void> {
    const { planner, standings } = this.remainder;
    const { number, plan, planner: snapshot } = (await this.leadership.seat.read('revision'))!;
    const lanes = standings.map(({ lane }) => lane);
    if (number > 0) planner.restore!(snapshot, lanes);
    for (const [index, lane] of lanes.entries()) {
      for (const [table, highest] of this.total.ids[index]) lane.sink.highestIds?.set(table, highest);
      if (number > 0) await lane.prepare(schemaOf(plan));
    }
  }

  /** Stops the members wherever they are, and counts from the ledgers what they had committed. */
  private async abandon(first: Total): Promise<void> {
    await this.dismissAll(true);
    for (const [index, { lane, loadId, stored }] of this.remainder.standings.entries()) {
      const receipt = await lane.sink.ledger?.receiptOfTeam(loadId, stored?.reached.offset ?? 0);
      if (!receipt) continue;
      lane.tally = first.tallies[index];
      lane.count(receipt);
    }
  }

  private async dismissAll(atWork: boolean): Promise<void> {
    await this.leadership.seat.clear();
    if (atWork) await this.evict(this.id);
  }

  private evict(tag: string): Promise<void> {
    return this.remainder.standings[0].lane.retry(() => evict(this.targets, tag));
  }
}
