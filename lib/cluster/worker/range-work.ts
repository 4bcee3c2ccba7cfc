import type { Segment } from '../../core/batch.js';
import { EtlError } from '../../core/errors.js';
import type { Plan } from '../../engine/plan/plan.js';
import type { Planner } from '../../engine/plan/planner.js';
import { InputDigest } from '../../engine/resume/input-digest.js';
import type { ByteRange, ParsedRange, StreamPipeline } from '../../engine/stream-pipeline.js';
import { Content } from '../../sources/content.js';
import { measure } from '../../telemetry/metrics.js';
import { TICK_MS } from '../coordination-store.js';
import { PortableDigest } from '../portable-digest.js';
import type { Handover, Total } from '../protocol.js';
import { countRanges, type Range } from '../ranges.js';
import { storedLength, toUtf8 } from '../stored-encoding.js';
import type { TeamMember } from './member.js';

/** How a range waits for those before it. Each rejects if it must give up. */
export interface Waits {
  context(): Promise<string>;
  handover(): Promise<Handover>;
  turn(): Promise<Total>;
}

/** What a committed range adds to the total. */
export type Contribution = Pick<Total, 'records' | 'measure'> & Pick<ParsedRange, 'outside'>;

/** A parse of the range that may be started before its place in the input is known. */
interface Draft {
  start: number;
  context: string;
  revision: number;
  /** Absent if the range has a fault or outgrows the plan. Either must wait for its turn. */
  parsed?: ParsedRange & { segments: Segment[]; streamPipeline: StreamPipeline };
}

/**
 * Gets one range committed. It is parsed at once, on a guess at where it starts and in what context. The handover
 * from the range before says whether that was right, so the result is always that of one sequential reader.
 */
export class RangeWork {
  constructor(
    private readonly member: TeamMember,
    private readonly index: number,
    private readonly waits: Waits,
  ) {}

  async run(isRetry: boolean): Promise<Contribution> {
    const { member, index, waits } = this;
    let draft = index > 0 ? await this.draft(undefined, await waits.context()) : undefined;
    const handover = await waits.handover();
    const { stored, place, revision } = handover;
    await member.catchUp(isRetry ? undefined : revision);
    if (isRetry && (member.revision.number !== revision || (await member.hasCommittedFrom(place)))) {
      throw new EtlError('ETL_CONFLICT', 'a worker was lost in the middle of a range.');
    }
    const isRight = draft?.start === stored && draft.context === place.context && draft.revision === revision;
    if (!isRight && member.assignment.layout) {
      for (const segment of draft?.parsed?.segments ?? []) segment.release?.();
      draft = await this.draft(stored, place.context);
    }
    return draft?.parsed ? this.commitDraft(draft.parsed, handover) : this.streamInTurn(handover);
  }

  private get isLast(): boolean {
    const { layout } = this.member.assignment;
    return !layout || this.index === countRanges(layout) - 1;
  }

  private async draft(start: number | undefined, context: string): Promise<Draft> {
    const { member } = this;
    const range = await member.reader.read(this.index, start);
    const streamPipeline = member.streamPipeline();
    const byteRange = this.stretchOf(range, { offset: 0, line: 0, context }, new InputDigest('', [], null));
    // A fault may be due to a wrong guess. If it is real, it comes again in turn, with its position.
    const parsed = await streamPipeline.parse(byteRange).catch(() => undefined);
    return {
      start: range.start,
      context,
      revision: member.revision.number,
      parsed: parsed && { ...parsed, streamPipeline },
    };
  }

  /** Hands over before it writes, so that the next range can write its new rows at the same time. */
  private async commitDraft(parsed: NonNullable<Draft['parsed']>, handover: Handover): Promise<Contribution> {
    const { member } = this;
    const { segments, streamPipeline, outside } = parsed;
    const digest = await this.digestAt(handover);
    let { stored } = handover;
    for (const segment of segments) {
      digest.update(segment.raw);
      stored += storedLength(segment.raw, member.assignment.layout!.encoding);
      for (const place of [segment, segment.end]) {
        place.offset += handover.place.offset;
        place.line += handover.place.line;
      }
      segment.end.digest = digest.value;
    }
    if (this.isLast) digest.end();
    const { offset, line, context } = segments[segments.length - 1].end;
    const ids = member.idsAfter(segments, handover);
    await this.handOver({ place: { offset, line, context }, stored, digest: digest.state, ids });

    const turn = this.waits.turn().then(() => {});
    turn.catch(() => {});
    await member.follow(handover, turn);
    await streamPipeline.commit(segments, digest);
    await turn;
    return { records: streamPipeline.records, outside, measure: digest.measure };
  }

  /** The ordinary way, for a range that may change the tables or end the load. */
  private async streamInTurn(handover: Handover): Promise<Contribution> {
    const { member } = this;
    await this.waits.turn();
    await member.follow(handover, Promise.resolve());
    const revise = await this.reviser();
    const { layout } = member.assignment;
    if (!layout) return this.streamWhole(handover, revise);

    const digest = await this.digestAt(handover);
    const range = await member.reader.read(this.index, handover.stored);
    const streamPipeline = member.streamPipeline();
    const { end, outside } = await streamPipeline.stream(this.stretchOf(range, handover.place, digest), revise);
    await member.prepare(member.revision.plan);
    let stored = range.start;
    let left = end.offset - handover.place.offset;
    for await (const piece of toUtf8(range.bytes, layout.encoding)) {
      stored += storedLength(piece.subarray(0, left), layout.encoding);
      left -= Math.min(left, piece.length);
    }
    await this.handOver({ place: end, stored, digest: digest.state, ids: member.ids });
    return { records: streamPipeline.records, outside, measure: digest.measure };
  }

  /** It may take long, so it reports as it goes, and stops after a batch if the worker must leave or is not needed. */
  private async streamWhole({ place, digest: { hash } }: Handover, revise: Planner['revise']): Promise<Contribution> {
    const { member } = this;
    const { expected, settings } = member.assignment;
    const { draining, reporter } = member.setup;
    const content = Content.open(member.input, settings.encoding, (message) => reporter.notice(message));
    const digest = new InputDigest(member.input.name, expected, hash === undefined ? null : undefined);
    const stop = new AbortController();
    const streamPipeline = member.streamPipeline(stop.signal);
    const timer = setInterval(() => {
      if (draining.aborted) stop.abort();
      member.lease
        .write({ underWay: { bytes: content.bytesRead, records: streamPipeline.records } })
        .catch(() => stop.abort());
    }, TICK_MS);
    try {
      const { outside } = await streamPipeline.stream({ bytes: content, digest, from: place, last: true }, revise);
      return { records: streamPipeline.records, outside, measure: digest.measure };
    } finally {
      clearInterval(timer);
      measure('bytesRead', content.bytesRead);
      content.close();
    }
  }

  /** Revises an inferred plan from where the last revision left it, and posts the result before any table changes. */
  private async reviser(): Promise<Planner['revise']> {
    const { member } = this;
    if (!member.revision.plan.expected) return undefined;
    const { plannerId, settings } = member.assignment;
    const { inferredTableOf, InferringPlanner } = await import('../../engine/plan/inferring-planner.js');
    const notify = (message: string): void => member.setup.reporter.notice(message);
    const planner: Planner = new InferringPlanner(inferredTableOf(plannerId)!, settings, notify);
    planner.restore!(member.revision.planner, member.writers);
    return async (outgrown: Plan, sample) => {
      const plan = await planner.revise!(outgrown, sample);
      member.revision = { number: member.revision.number + 1, plan, planner: planner.snapshot!() };
      await member.lease.write({ revision: member.revision });
      return plan;
    };
  }

  private stretchOf({ bytes }: Range, from: ByteRange['from'], digest: InputDigest): ByteRange {
    const text = toUtf8(bytes, this.member.assignment.layout!.encoding);
    return { bytes: Object.assign(text, { close: (): void => {} }), digest, from, last: this.isLast };
  }

  private digestAt({ digest }: Handover): Promise<PortableDigest> {
    const { input, expected } = this.member.assignment;
    return PortableDigest.resume(input.name, expected, digest);
  }

  private handOver(handover: Omit<Handover, 'revision'>): Promise<void> {
    const { lease, revision } = this.member;
    const note = { ...handover, revision: revision.number };
    return lease.write({ [`handover ${this.index}`]: note, context: handover.place.context });
  }
}
