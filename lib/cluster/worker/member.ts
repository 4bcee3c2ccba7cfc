import type { ReadPosition, Segment } from '../../core/batch.js';
import { EtlError } from '../../core/errors.js';
import { MEGABYTE } from '../../core/limits.js';
import { Deduplicator } from '../../dedup/deduplicator.js';
import { openTarget, type ParserPool, type RangeSetup, type TargetWriter } from '../../engine/index.js';
import { boundaryGuess } from '../../formats/index.js';
import { idsAfter } from '../../sinks/row-ids.js';
import type { Input } from '../../sources/input.js';
import type { Lease } from '../coordination-store.js';
import type { Handover, PlanRevision, RangeAssignment } from '../protocol.js';
import { RangeReader } from '../ranges.js';
import type { Reporter } from '../reporter.js';
import { InputFinder } from '../shared-inputs.js';

/** The tag of one worker's database sessions for one assignment. */
export function memberTag(assignment: string, worker: string): string {
  return `${assignment} ${worker}`;
}

export interface MemberSetup {
  team: string;
  worker: string;
  pool: ParserPool;
  reporter: Reporter;
  draining: AbortSignal;
}

/** What a worker keeps between the ranges of one input: its connections, the keys it has seen and the plan. */
export class TeamMember {
  readonly writers: TargetWriter[] = [];
  /** The lease on the range that the member is working on. */
  lease!: Lease;
  input!: Input;
  revision!: PlanRevision;
  private finder: InputFinder | undefined;
  private opening: Promise<void> | undefined;
  private rangeReader: RangeReader | undefined;
  private readonly dedup: Deduplicator;

  constructor(
    readonly assignment: RangeAssignment,
    readonly setup: MemberSetup,
  ) {
    const { bloomMb, cacheMb } = assignment.settings;
    // The cache serves one range at a time, and is much faster if it is no larger than a range needs.
    const cacheBytes = Math.min(cacheMb * MEGABYTE, Math.max(MEGABYTE, assignment.layout?.rangeBytes ?? Infinity));
    this.dedup = new Deduplicator({ bloomBytes: bloomMb * MEGABYTE, cacheBytes });
  }

  get reader(): RangeReader {
    const guess = boundaryGuess(this.revision.plan.format);
    this.rangeReader ??= new RangeReader(this.input, this.assignment.layout!, guess);
    return this.rangeReader;
  }

  /** For each target. */
  get ids(): Handover['ids'] {
    return this.writers.map((writer) => writer.ids);
  }

  open(): Promise<void> {
    this.opening ??= this.connect();
    return this.opening;
  }

  private async connect(): Promise<void> {
    const { id, input, targets, plannerId, settings } = this.assignment;
    const { team, worker, reporter, draining } = this.setup;
    const notify = (message: string): void => reporter.notice(message);
    // A member that loses its lease also loses its sessions, and the user need not hear of the retries that follow.
    const notifyIfLeased = (message: string): void =>
      void this.lease.check().then(
        () => notify(message),
        () => {},
      );
    const retry = { seconds: settings.retrySeconds, signal: draining, notify: notifyIfLeased };
    this.finder = new InputFinder(retry);
    this.input = await this.finder.find(input);
    await this.readRevision();
    const tags = [team, id, memberTag(id, worker)];
    for (const { target, label, isOverwriting, inherited, role } of targets) {
      const writer = await openTarget(target, {
        pipeline: plannerId,
        settings,
        team: { id: team, tags, check: () => this.lease.check(), member: { isOverwriting } },
        role,
        inherited,
        retry,
        notify,
        onReject: (reject) => reporter.reject(reject),
      });
      this.writers.push(writer);
      if (writer.sink.label !== label) {
        throw new EtlError('ETL_USAGE', `"${target}" is ${label} to one worker, and ${writer.sink.label} to another.`, {
          hint: 'Give all the workers the same variables, or write the target as a full URL.',
        });
      }
      await writer.connect('none');
    }
  }

  /** Adopts the team's latest revision of the plan. */
  async readRevision(): Promise<void> {
    this.revision = (await this.lease.read('revision'))!;
  }

  /** Call this once for each attempt at a range. */
  beginAttempt(signal?: AbortSignal): RangeSetup {
    const { settings, targets } = this.assignment;
    // Other members write the ranges in between, so any row that this member has seen may have a later version.
    this.dedup.clearRecentRows();
    return {
      input: this.input,
      plan: this.revision.plan,
      targets: this.writers.map((writer, index) => ({ writer, loadId: targets[index].loadId })),
      resources: { settings, pool: this.setup.pool, dedup: this.dedup, signal },
    };
  }

  /** Makes the writers ready for the range that starts at the handover. They commit once `turn` resolves. */
  async continueFrom({ position, ids }: Handover, turn?: Promise<void>): Promise<void> {
    await this.prepareTables();
    this.writers.forEach((writer, index) => {
      writer.continueIds(ids[index]);
      writer.continueFrom(this.offsetOf(index, position), position.offset, turn);
    });
  }

  async prepareTables(): Promise<void> {
    const { plan } = this.revision;
    for (const writer of this.writers) await writer.prepareFor(plan);
  }

  /** The ids that each target will have reached when it has written the segments. */
  idsAfter(segments: Segment[], { ids }: Handover): Handover['ids'] {
    return ids.map((state, index) => state && idsAfter(state, segments, this.assignment.targets[index].resumeOffset));
  }

  /** Whether the team has committed any record from `position` on, in any target. */
  async hasCommittedFrom(position: ReadPosition): Promise<boolean> {
    for (const [index, writer] of this.writers.entries()) {
      const { ledger } = writer.sink;
      const { loadId } = this.assignment.targets[index];
      const result = ledger && (await writer.retry(() => ledger.resultOfTeam(loadId, this.offsetOf(index, position))));
      if (result && result.counts.read > 0) return true;
    }
    return false;
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.writers.map((writer) => writer.close()), this.finder?.close()]);
  }

  /** Where a target starts writing a range. An earlier run may have taken the target beyond the range's start. */
  private offsetOf(target: number, { offset }: ReadPosition): number {
    return Math.max(this.assignment.targets[target].resumeOffset, offset);
  }
}
