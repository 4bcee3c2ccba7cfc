import type { ReadPosition, Reject, Segment } from '../../core/batch.js';
import { EtlError } from '../../core/errors.js';
import { MEGABYTE } from '../../core/limits.js';
import { Deduplicator } from '../../dedup/deduplicator.js';
import { type Plan, schemaOf } from '../../engine/plan/plan.js';
import { type RunResources, StreamPipeline } from '../../engine/stream-pipeline.js';
import { TargetWriter } from '../../engine/target-writer.js';
import type { ParserPool } from '../../engine/threads/parser-pool.js';
import { boundaryGuess } from '../../formats/index.js';
import { createSink } from '../../sinks/registry.js';
import type { Input } from '../../sources/input.js';
import type { Lease } from '../coordination-store.js';
import { idsAfter } from '../ids.js';
import type { Handover, RangeAssignment, Revision } from '../protocol.js';
import { RangeReader } from '../ranges.js';
import type { Reporter } from '../reporter.js';
import { InputFinder } from '../shared-inputs.js';

/** The tag of one worker's sessions for one assignment. */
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
  /** Its place on the board for the range at hand. */
  lease!: Lease;
  input!: Input;
  revision!: Revision;
  private finder: InputFinder | undefined;
  private opening: Promise<void> | undefined;
  private rangeReader: RangeReader | undefined;
  private readonly dedup: Deduplicator;

  constructor(
    readonly assignment: RangeAssignment,
    readonly setup: MemberSetup,
  ) {
    const { bloomMb, cacheMb } = assignment.settings;
    // The cache serves one range at a time, and is much faster if it is no larger than that needs.
    const cacheBytes = Math.min(cacheMb * MEGABYTE, Math.max(MEGABYTE, assignment.layout?.rangeBytes ?? Infinity));
    this.dedup = new Deduplicator({ bloomBytes: bloomMb * MEGABYTE, cacheBytes });
  }

  get reader(): RangeReader {
    const guess = boundaryGuess(this.revision.plan.format);
    return (this.rangeReader ??= new RangeReader(this.input, this.assignment.layout!, guess));
  }

  get ids(): Handover['ids'] {
    return this.writers.map(({ sink }) => [...(sink.highestIds ?? [])]);
  }

  open(): Promise<void> {
    return (this.opening ??= this.connect());
  }

  private async connect(): Promise<void> {
    const { id, input, writers, plannerId, settings } = this.assignment;
    const { team, worker, reporter, draining: signal } = this.setup;
    const notify = (message: string): void => reporter.notice(message);
    // A member that is dismissed loses its sessions, which is no news to the user.
    const notifyIfSeated = (message: string): void =>
      void this.lease.check().then(
        () => notify(message),
        () => {},
      );
    const policy = { seconds: settings.retrySeconds, signal, notify: notifyIfSeated };
    this.finder = new InputFinder(policy);
    this.input = await this.finder.find(input);
    await this.catchUp();
    for (const { target, label, staging, inherited, rejectsFolder, countsRecords } of writers) {
      const sink = await createSink(target, {
        pipeline: plannerId,
        mode: settings.write ?? 'upsert',
        inputs: '',
        reload: false,
        concurrency: settings.writeConcurrency,
        team: {
          id: team,
          tags: [team, id, memberTag(id, worker)],
          check: () => this.lease.check(),
          member: { staging },
        },
        notify,
      });
      const writer = new TargetWriter(sink, settings, policy, {
        onReject: (reject: Reject) => reporter.reject(reject),
      });
      this.writers.push(writer);
      if (sink.label !== label) {
        throw new EtlError('ETL_USAGE', `"${target}" is ${label} to one worker, and ${sink.label} to another.`, {
          hint: 'Give all the workers the same variables, or write the target as a full URL.',
        });
      }
      Object.assign(writer, { rejectsFolder, inherited, countsRecords });
      await sink.open();
    }
  }

  /** Takes up the latest plan, unless it has the one with this number. */
  async catchUp(number?: number): Promise<void> {
    if (number === undefined || number !== this.revision.number) this.revision = (await this.lease.read('revision'))!;
  }

  /** A passage for one try at a range. */
  streamPipeline(signal?: AbortSignal): StreamPipeline {
    const { settings, writers } = this.assignment;
    const resources: RunResources = { settings, pool: this.setup.pool, dedup: this.dedup, signal };
    const receivers = this.writers.map((writer, index) => ({ writer, loadId: writers[index].loadId }));
    this.dedup.forgetVersions();
    return new StreamPipeline(this.input, this.revision.plan, receivers, resources);
  }

  /** Makes the lanes ready for a range. */
  async follow({ place, ids }: Handover, turn: Promise<void>): Promise<void> {
    await this.prepare(this.revision.plan);
    this.writers.forEach((writer, index) => {
      for (const [table, highest] of ids[index]) writer.sink.highestIds?.set(table, highest);
      writer.follow(this.positionOf(index, place), place.offset, turn);
    });
  }

  async prepare(plan: Plan): Promise<void> {
    for (const writer of this.writers) await writer.prepare(schemaOf(plan));
  }

  /** The ids that the lanes will have reached when they have written the segments. */
  idsAfter(segments: Segment[], { ids }: Handover): Handover['ids'] {
    return this.writers.map(({ sink }, index) =>
      sink.highestIds ? idsAfter(ids[index], segments, this.assignment.writers[index].position) : [],
    );
  }

  /** Whether some target has records from `place` on that the team has committed. */
  async hasCommittedFrom(place: ReadPosition): Promise<boolean> {
    for (const [index, writer] of this.writers.entries()) {
      const { ledger } = writer.sink;
      const { loadId } = this.assignment.writers[index];
      const result = ledger && (await writer.retry(() => ledger.resultOfTeam(loadId, this.positionOf(index, place))));
      if (result && result.counts.read > 0) return true;
    }
    return false;
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.writers.map(({ sink }) => sink.close()), this.finder?.close()]);
  }

  private positionOf(writer: number, { offset }: ReadPosition): number {
    return Math.max(this.assignment.writers[writer].position, offset);
  }
}
