import { type Job, UnrecoverableError, WaitingError } from 'bullmq';
import { hasCode } from '../../core/errors.js';
import { countError } from '../../telemetry/metrics.js';
import { type Lease, LeaseLost } from '../coordination-store.js';
import { highestOf } from '../ids.js';
import { failureOf, type RangeJob, refusalOf, type Total } from '../protocol.js';
import { Reporter } from '../reporter.js';
import { evict } from '../shared-targets.js';
import type { WorkerContext } from '../worker-context.js';
import { memberTag, TeamMember } from './member.js';
import { type Contribution, RangeWork, type Waits } from './range-work.js';

/** The job goes back to the queue, so that this worker is free to take an earlier one, or to leave. */
class GiveWay extends Error {}

const MOST_OUTSIDE_PATHS = 200;

export function rangeJobId(assignment: string, index: number): string {
  return `${assignment}-${index}`;
}

/** Does a worker's range jobs, one at a time. */
export class RangeJobs {
  /** By assignment. The one at work is taken out. */
  private readonly idle = new Map<string, { member: TeamMember; board: Lease }>();

  constructor(private readonly setup: WorkerContext) {}

  async process(job: Job<RangeJob>, attempt: string): Promise<void> {
    const refusal = refusalOf(job.data);
    if (refusal) throw new UnrecoverableError(refusal);
    const { team, assignment, index } = job.data;
    const { coordination, worker } = this.setup;
    const board = coordination.lease(team, 'current', assignment);
    const lease = coordination.lease(team, `holder ${index}`, { worker, attempt });
    let member = this.idle.get(assignment)?.member;
    this.idle.delete(assignment);
    try {
      const [total, lost] = await Promise.all([board.read('total'), board.read(`holder ${index}`)]);
      if (total!.index >= index || total!.failure) return;
      await board.write({ [`holder ${index}`]: { worker, attempt } });
      member ??= await this.join(team, board);
      member.lease = lease;
      await this.settle(job, member, lost?.worker);
    } catch (error) {
      if (error instanceof GiveWay) {
        await lease.write({ [`holder ${index}`]: undefined }).catch(() => {});
        await job.moveToWait(attempt);
        throw new WaitingError();
      }
      await member?.close();
      member = undefined;
      if (!(error instanceof LeaseLost)) throw error;
    } finally {
      if (member) this.idle.set(assignment, { member, board });
      void this.sweep();
    }
  }

  /** Closes the connections that were kept for assignments that have ended. */
  async sweep(): Promise<void> {
    for (const [assignment, kept] of [...this.idle]) {
      if ((await kept.board.isHeld().catch(() => false)) || this.idle.get(assignment) !== kept) continue;
      this.idle.delete(assignment);
      await kept.member.close();
    }
  }

  async close(): Promise<void> {
    await Promise.all(Array.from(this.idle.values(), ({ member }) => member.close()));
    this.idle.clear();
  }

  private async join(team: string, board: Lease): Promise<TeamMember> {
    const { worker, coordination, draining, poolFor } = this.setup;
    const assignment = (await board.read('assignment'))!;
    const reporter = new Reporter(coordination.broker, team);
    return new TeamMember(assignment, { team, worker, pool: poolFor(assignment.threads), reporter, draining });
  }

  /** Adds the range to the total, or else its error. That waits for its turn too, so the first in the input is told. */
  private async settle(job: Job<RangeJob>, member: TeamMember, lostWorker: string | undefined): Promise<void> {
    const { index } = job.data;
    const { lease, assignment } = member;
    const waits = this.waitsOf(job.data, member);
    let added: Contribution & Pick<Total, 'failure'>;
    try {
      const targets = assignment.writers.map(({ target }) => target);
      if (lostWorker) await evict(targets, memberTag(assignment.id, lostWorker));
      await member.open();
      added = await new RangeWork(member, index, waits).run(job.attemptsStarted > 1);
    } catch (error) {
      await lease.check();
      if (error instanceof GiveWay || hasCode(error, 'ETL_STOPPED')) throw new GiveWay();
      countError(error);
      added = { records: 0, outside: new Map(), failure: failureOf(error) };
    }
    const before = await waits.turn();
    const outside = new Map(before.outside);
    for (const [path, count] of added.outside) outside.set(path, (outside.get(path) ?? 0) + count);
    const total: Total = {
      ...added,
      index,
      records: before.records + added.records,
      outside: [...outside].slice(0, MOST_OUTSIDE_PATHS),
      tallies: before.tallies.map((totals, writer) => member.writers[writer]?.totals ?? totals),
      ids: before.ids.map((ids, writer) => highestOf(ids, member.ids[writer] ?? [])),
    };
    await lease.write({ total, [`holder ${index}`]: undefined, [`handover ${index - 1}`]: undefined });
  }

  private waitsOf({ assignment, index }: RangeJob, member: TeamMember): Waits {
    const { lease } = member;
    const { coordination, draining } = this.setup;
    const lookAround = async (): Promise<void> => {
      const next = (await lease.read('total'))!.index + 1;
      if (next === index) return;
      // If every worker held a later range, the one that all are waiting for would never be taken.
      const state = await coordination.broker.ranges.getJobState(rangeJobId(assignment, next));
      if (draining.aborted || state === 'waiting' || state === 'prioritized') throw new GiveWay();
    };
    const takeTurn = async (): Promise<Total> => {
      const total = await lease.await('total', (each) => each.index === index - 1 && !each.failure, lookAround);
      member.writers.forEach((writer, number) => (writer.totals = structuredClone(total.tallies[number])));
      return total;
    };
    let turn: Promise<Total> | undefined;
    return {
      context: () => lease.await('context', () => true, lookAround),
      handover: () => lease.await(`handover ${index - 1}`, () => true, lookAround),
      turn: () => (turn ??= takeTurn()),
    };
  }
}
