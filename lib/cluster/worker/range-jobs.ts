import { type Job, UnrecoverableError, WaitingError } from 'bullmq';
import { hasCode } from '../../core/errors.js';
import type { InputResult } from '../../engine/index.js';
import type { IdState } from '../../sinks/id-assignment.js';
import { noOpenRows } from '../../sinks/open-rows.js';
import { countError } from '../../telemetry/metrics.js';
import { type Lease, LeaseLost } from '../coordination-store.js';
import { failureOf, type JobFailure, type RangeJob, type RangeTotals, refusalOf } from '../protocol.js';
import { Reporter } from '../reporter.js';
import { evict } from '../shared-targets.js';
import type { WorkerContext } from '../worker-context.js';
import { memberTag, TeamMember } from './member.js';
import { type RangeWaits, RangeWork } from './range-work.js';

/** Puts the job back in the queue, so that this worker is free to take an earlier range, or to shut down. */
class Requeue extends Error {}

const MAX_UNMAPPED_PATHS = 200;

export function rangeJobId(assignment: string, index: number): string {
  return `${assignment}-${index}`;
}

/** Processes a worker's range jobs, one at a time. */
export class RangeJobs {
  /** The members that are between two ranges, by assignment. */
  private readonly idle = new Map<string, { member: TeamMember; assignmentLease: Lease }>();

  constructor(private readonly context: WorkerContext) {}

  async process(job: Job<RangeJob>, attempt: string): Promise<void> {
    const refusal = refusalOf(job.data);
    if (refusal) throw new UnrecoverableError(refusal);
    const { team, assignment, index } = job.data;
    const { coordination, worker } = this.context;
    const holder = `holder ${index}` as const;
    const assignmentLease = coordination.lease(team, 'current', assignment);
    const rangeLease = coordination.lease(team, holder, { worker, attempt });
    let member = this.idle.get(assignment)?.member;
    this.idle.delete(assignment);
    try {
      const [totals, lostHolder] = await Promise.all([assignmentLease.read('totals'), assignmentLease.read(holder)]);
      if (totals!.index >= index || totals!.failure) return;
      await assignmentLease.write({ [holder]: { worker, attempt } });
      member ??= await this.join(team, assignmentLease);
      member.lease = rangeLease;
      await this.loadRange(job, member, lostHolder?.worker);
    } catch (error) {
      if (error instanceof Requeue) {
        await rangeLease.write({ [holder]: undefined }).catch(() => {});
        await job.moveToWait(attempt);
        throw new WaitingError();
      }
      await member?.close();
      member = undefined;
      if (!(error instanceof LeaseLost)) throw error;
    } finally {
      if (member) this.idle.set(assignment, { member, assignmentLease });
      void this.sweep();
    }
  }

  /** Closes the connections that were kept for assignments that have ended. */
  async sweep(): Promise<void> {
    for (const [assignment, kept] of [...this.idle]) {
      const isCurrent = await kept.assignmentLease.isHeld().catch(() => false);
      if (isCurrent || this.idle.get(assignment) !== kept) continue;
      this.idle.delete(assignment);
      await kept.member.close();
    }
  }

  async close(): Promise<void> {
    await Promise.all(Array.from(this.idle.values(), ({ member }) => member.close()));
    this.idle.clear();
  }

  private async join(team: string, assignmentLease: Lease): Promise<TeamMember> {
    const { worker, coordination, draining, poolFor } = this.context;
    const assignment = (await assignmentLease.read('assignment'))!;
    const reporter = new Reporter(coordination.broker, team);
    return new TeamMember(assignment, { team, worker, pool: poolFor(assignment.threads), reporter, draining });
  }

  /**
   * Commits the range, and adds its result or its error to the team's totals. An error also waits for the range's
   * turn, so the user sees the first error in the input.
   */
  private async loadRange(job: Job<RangeJob>, member: TeamMember, lostWorker: string | undefined): Promise<void> {
    const { index } = job.data;
    const { lease, assignment } = member;
    const waits = this.waitsOf(job.data, member);
    let result: InputResult | undefined;
    let failure: JobFailure | undefined;
    try {
      const targets = assignment.targets.map(({ target }) => target);
      if (lostWorker) await evict(targets, memberTag(assignment.id, lostWorker));
      await member.open();
      result = await new RangeWork(member, index, waits).run(job.attemptsStarted > 1);
    } catch (error) {
      await lease.check();
      if (error instanceof Requeue || hasCode(error, 'ETL_STOPPED')) throw new Requeue();
      countError(error);
      failure = failureOf(error);
    }
    const before = await waits.turn();
    const unmapped = new Map(before.unmapped);
    for (const [path, count] of result?.unmapped ?? []) unmapped.set(path, (unmapped.get(path) ?? 0) + count);
    const totals: RangeTotals = {
      index,
      records: before.records + (result?.records ?? 0),
      unmapped: [...unmapped].slice(0, MAX_UNMAPPED_PATHS),
      counts: before.counts.map((counts, target) => member.writers[target]?.totals ?? counts),
      ids: before.ids.map((ids, target) => ids && highestOf(ids, member.ids[target])),
      fingerprint: result?.fingerprint,
      failure,
    };
    await lease.write({ totals, [`holder ${index}`]: undefined, [`handover ${index - 1}`]: undefined });
  }

  private waitsOf({ assignment, index }: RangeJob, member: TeamMember): RangeWaits {
    const { lease } = member;
    const { coordination, draining } = this.context;
    const requeueIfBlocking = async (): Promise<void> => {
      const next = (await lease.read('totals'))!.index + 1;
      if (next === index) return;
      // If every worker held a later range, no worker would ever take the range that they all wait for.
      const state = await coordination.broker.ranges.getJobState(rangeJobId(assignment, next));
      if (draining.aborted || state === 'waiting' || state === 'prioritized') throw new Requeue();
    };
    const takeTurn = async (): Promise<RangeTotals> => {
      const isPrevious = (totals: RangeTotals): boolean => totals.index === index - 1 && !totals.failure;
      const totals = await lease.waitFor('totals', isPrevious, requeueIfBlocking);
      member.writers.forEach((writer, target) => writer.restoreTotals(totals.counts[target]));
      return totals;
    };
    let turn: Promise<RangeTotals> | undefined;
    return {
      context: () => lease.waitFor('context', () => true, requeueIfBlocking),
      handover: () => lease.waitFor(`handover ${index - 1}`, () => true, requeueIfBlocking),
      turn: () => {
        turn ??= takeTurn();
        return turn;
      },
    };
  }
}

/** The leader needs only the highest ids: it does not go on with the open rows of this input. */
function highestOf(one: IdState, other: IdState | undefined): IdState {
  const highest = new Map(one.highest);
  for (const [table, id] of other?.highest ?? []) highest.set(table, Math.max(id, highest.get(table) ?? 0));
  return { highest: [...highest], open: noOpenRows() };
}
