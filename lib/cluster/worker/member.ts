import type { Place, Reject, Segment } from '../../core/batch.js';
import { EtlError } from '../../core/errors.js';
import { MEGABYTE } from '../../core/limits.js';
import { Deduplicator } from '../../dedup/deduplicator.js';
import { type Plan, schemaOf } from '../../engine/plan/plan.js';
import { type Machinery, Passage } from '../../engine/stream-pipeline.js';
import { Lane } from '../../engine/target-writer.js';
import type { ParserPool } from '../../engine/threads/parser-pool.js';
import { boundaryGuess } from '../../formats/index.js';
import { createSink } from '../../sinks/registry.js';
import type { Input } from '../../sources/input.js';
import type { Seat } from '../coordination-store.js';
import { idsAfter } from '../ids.js';
import type { Assignment, Handover, Revision } from '../protocol.js';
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
export class Member {
  readonly lanes: Lane[] = [];
  /** Its place on the board for the range at hand. */
  seat!: Seat;
  input!: Input;
  revision!: Revision;
  private finder: InputFinder | undefined;
  private opening: Promise<void> | undefined;
  private rangeReader: RangeReader | undefined;
  private readonly dedup: Deduplicator;

  constructor(
    readonly assignment: Assignment,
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
    return this.lanes.map(({ sink }) => [...(sink.highestIds ?? [])]);
  }

  open(): Promise<void> {
    return (this.opening ??= this.connect());
  }

  private async connect(): Promise<void> {
    const { id, input, lanes, plannerId, settings } = this.assignment;
    const { team, worker, reporter, draining: signal } = this.setup;
    const notify = (message: string): void => reporter.notice(message);
    // A member that is dismissed loses its sessions, which is no news to the user.
    const notifyIfSeated = (message: string): void =>
      void this.seat.check().then(
        () => notify(message),
        () => {},
      );
    const policy = { seconds: settings.retrySeconds, signal, notify: notifyIfSeated };
    this.finder = new InputFinder(policy);
    this.input = await this.finder.find(input);
    await this.catchUp();
    for (const { target, label, staging, inherited, rejectsFolder, countsRecords } of lanes) {
      const sink = await createSink(target, {
        pipeline: plannerId,
        mode: settings.write ?? 'upsert',
        inputs: '',
        reload: false,
        concurrency: settings.writeConcurrency,
        team: {
          id: team,
          tags: [team, id, memberTag(id, worker)],
          check: () => this.seat.check(),
          member: { staging },
        },
        notify,
      });
      const lane = new Lane(sink, settings, policy, { onReject: (reject: Reject) => reporter.reject(reject) });
      this.lanes.push(lane);
      if (sink.label !== label) {
        throw new EtlError('ETL_USAGE', `"${target}" is ${label} to one worker, and ${sink.label} to another.`, {
          hint: 'Give all the workers the same variables, or write the target as a full URL.',
        });
      }
      Object.assign(lane, { rejectsFolder, inherited, countsRecords });
      await sink.open();
    }
  }

  /** Takes up the latest plan, unless it has the one with this number. */
  async catchUp(number?: number): Promise<void> {
    if (number === undefined || number !== this.revision.number) this.revision = (await this.seat.read('revision'))!;
  }

  /** A passage for one try at a range. */
  passage(signal?: AbortSignal): Passage {
    const { settings, lanes } = this.assignment;
    const machinery: Machinery = { settings, pool: this.setup.pool, dedup: this.dedup, signal };
    const receivers = this.lanes.map((lane, index) => ({ lane, loadId: lanes[index].loadId }));
    this.dedup.forgetVersions();
    return new Passage(this.input, this.revision.plan, receivers, machinery);
  }

  /** Makes the lanes ready for a range. */
  async follow({ place, ids }: Handover, turn: Promise<void>): Promise<void> {
    await this.prepare(this.revision.plan);
    this.lanes.forEach((lane, index) => {
      for (const [table, highest] of ids[index]) lane.sink.highestIds?.set(table, highest);
      lane.follow(this.positionOf(index, place), place.offset, turn);
    });
  }

  async prepare(plan: Plan): Promise<void> {
    for (const lane of this.lanes) await lane.prepare(schemaOf(plan));
  }

  /** The ids that the lanes will have reached when they have written the segments. */
  idsAfter(segments: Segment[], { ids }: Handover): Handover['ids'] {
    return this.lanes.map(({ sink }, index) =>
      sink.highestIds ? idsAfter(ids[index], segments, this.assignment.lanes[index].position) : [],
    );
  }

  /** Whether some target has records from `place` on that the team has committed. */
  async hasCommittedFrom(place: Place): Promise<boolean> {
    for (const [index, lane] of this.lanes.entries()) {
      const { ledger } = lane.sink;
      const { loadId } = this.assignment.lanes[index];
      const receipt = ledger && (await lane.retry(() => ledger.receiptOfTeam(loadId, this.positionOf(index, place))));
      if (receipt && receipt.counts.read > 0) return true;
    }
    return false;
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.lanes.map(({ sink }) => sink.close()), this.finder?.close()]);
  }

  private positionOf(lane: number, { offset }: Place): number {
    return Math.max(this.assignment.lanes[lane].position, offset);
  }
}
