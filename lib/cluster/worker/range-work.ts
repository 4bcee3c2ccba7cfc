import { EtlError } from '../../core/errors.js';
import {
  type ByteRange,
  commitRange,
  inferringPlannerFor,
  InputDigest,
  type InputResult,
  type ParsedRange,
  parseRange,
  type RangeSetup,
  runRange,
} from '../../engine/index.js';
import { Content } from '../../sources/content.js';
import { measure } from '../../telemetry/metrics.js';
import { TICK_MS } from '../coordination-store.js';
import { PortableDigest } from '../portable-digest.js';
import type { Handover, RangeTotals } from '../protocol.js';
import { countRanges, type StoredRange } from '../ranges.js';
import { storedLength, toUtf8 } from '../stored-encoding.js';
import type { TeamMember } from './member.js';

/** How a range waits for the ranges before it. Each method rejects if the range must give up. */
export interface RangeWaits {
  /** A likely context for the start of the range. */
  context(): Promise<string>;
  /** Resolves when the previous range is parsed. */
  handover(): Promise<Handover>;
  /** Resolves when the previous range is committed. */
  turn(): Promise<RangeTotals>;
}

/** A parse of the range that may be made before the range's position in the input is known. */
interface Draft {
  /** The stored offset, context and revision of the plan that the parse assumed. */
  start: number;
  context: string;
  revision: number;
  setup: RangeSetup;
  /** Absent if the range has an error or a record that does not fit the plan. Both must wait for the range's turn. */
  parsed: ParsedRange | undefined;
}

/**
 * Commits one range. The range is parsed at once, on a guess at where it starts and in what context. The handover from
 * the previous range shows whether the guess was right, so the result is always that of one sequential reader.
 */
export class RangeWork {
  constructor(
    private readonly member: TeamMember,
    private readonly index: number,
    private readonly waits: RangeWaits,
  ) {}

  async run(isRetry: boolean): Promise<InputResult> {
    const { member, index, waits } = this;
    let draft = index > 0 ? await this.draft(await waits.context()) : undefined;
    const handover = await waits.handover();
    const { storedOffset, position, revision } = handover;
    if (isRetry || revision !== member.revision.number) await member.readRevision();
    if (isRetry && (member.revision.number !== revision || (await member.hasCommittedFrom(position)))) {
      throw new EtlError('ETL_CONFLICT', 'a worker was lost in the middle of a range.');
    }
    const isRight = draft?.start === storedOffset && draft.context === position.context && draft.revision === revision;
    if (!isRight && member.assignment.layout) {
      for (const segment of draft?.parsed?.segments ?? []) segment.release?.();
      draft = await this.draft(position.context, storedOffset);
    }
    return draft?.parsed ? this.commitDraft(draft.parsed, draft.setup, handover) : this.streamInTurn(handover);
  }

  private get isLast(): boolean {
    const { layout } = this.member.assignment;
    return !layout || this.index === countRanges(layout) - 1;
  }

  /** Without `start`, the start of the range is guessed. Offsets and lines count from the start of the range. */
  private async draft(context: string, start?: number): Promise<Draft> {
    const { member } = this;
    const stored = await member.reader.read(this.index, start);
    const setup = member.beginAttempt();
    const range = this.decode(stored, { offset: 0, line: 0, context }, new InputDigest('', [], 'none'));
    // An error may be due to a wrong guess. A real error occurs again in the range's turn, with its true position.
    const parsed = await parseRange(range, setup).catch(() => undefined);
    return { start: stored.start, context, revision: member.revision.number, setup, parsed };
  }

  /** Hands over before writing, so that the next range can write its new rows at the same time. */
  private async commitDraft(parsed: ParsedRange, setup: RangeSetup, handover: Handover): Promise<InputResult> {
    const { member } = this;
    const { segments, unmapped } = parsed;
    const digest = await this.digestAt(handover);
    let { storedOffset } = handover;
    for (const segment of segments) {
      digest.update(segment.raw);
      storedOffset += storedLength(segment.raw, member.assignment.layout!.encoding);
      for (const position of [segment, segment.end]) {
        position.offset += handover.position.offset;
        position.line += handover.position.line;
      }
      segment.end.digest = digest.value;
    }
    if (this.isLast) digest.end();
    const { offset, line, context } = segments[segments.length - 1].end;
    const ids = member.idsAfter(segments, handover);
    await this.handOver({ position: { offset, line, context }, storedOffset, digest: digest.state, ids });

    const turn = this.waits.turn().then(() => {});
    turn.catch(() => {});
    await member.continueFrom(handover, turn);
    const records = await commitRange(segments, digest, setup);
    await turn;
    return { records, unmapped, fingerprint: digest.fingerprint };
  }

  /** Waits for the range's turn, and streams it as a local load would. The range may change tables or end the load. */
  private async streamInTurn(handover: Handover): Promise<InputResult> {
    const { member } = this;
    await this.waits.turn();
    await member.continueFrom(handover);
    const revise = await this.reviser();
    const { layout } = member.assignment;
    if (!layout) return this.streamWholeInput(handover, revise);

    const digest = await this.digestAt(handover);
    const stored = await member.reader.read(this.index, handover.storedOffset);
    const range = this.decode(stored, handover.position, digest);
    const result = await runRange(range, { ...member.beginAttempt(), revise });
    await member.prepareTables();
    let storedOffset = stored.start;
    let remaining = result.end.offset - handover.position.offset;
    for await (const piece of toUtf8(stored.bytes, layout.encoding)) {
      storedOffset += storedLength(piece.subarray(0, remaining), layout.encoding);
      remaining -= Math.min(remaining, piece.length);
    }
    await this.handOver({ position: result.end, storedOffset, digest: digest.state, ids: member.ids });
    return result;
  }

  /** This may take long, so it reports progress, and stops after a batch if the worker drains or loses its lease. */
  private async streamWholeInput(handover: Handover, revise: RangeSetup['revise']): Promise<InputResult> {
    const { member } = this;
    const { expected, settings } = member.assignment;
    const { draining, reporter } = member.setup;
    const content = Content.open(member.input, settings.encoding, (message) => reporter.notice(message));
    const digest = new InputDigest(member.input.name, expected, handover.digest.hashing ? 'sha256' : 'none');
    const stop = new AbortController();
    let records = 0;
    const onRecords = (count: number): void => {
      records = count;
    };
    const setup = { ...member.beginAttempt(stop.signal), revise, onRecords };
    const timer = setInterval(() => {
      if (draining.aborted) stop.abort();
      member.lease.write({ progress: { bytes: content.bytesRead, records } }).catch(() => stop.abort());
    }, TICK_MS);
    try {
      return await runRange({ bytes: content, digest, from: handover.position, last: true }, setup);
    } finally {
      clearInterval(timer);
      measure('bytesRead', content.bytesRead);
      content.close();
    }
  }

  /** Revises an inferred plan from the team's last revision, and publishes the result before any table changes. */
  private async reviser(): Promise<RangeSetup['revise']> {
    const { member } = this;
    if (!member.revision.plan.expected) return undefined;
    const { plannerId, settings } = member.assignment;
    const planner = await inferringPlannerFor(plannerId, settings, (message) => member.setup.reporter.notice(message));
    planner.restore(member.revision.snapshot, member.writers);
    return async (outgrown, sample) => {
      const plan = await planner.revise(outgrown, sample);
      member.revision = { number: member.revision.number + 1, plan, snapshot: planner.snapshot() };
      await member.lease.write({ revision: member.revision });
      return plan;
    };
  }

  private decode({ bytes }: StoredRange, from: ByteRange['from'], digest: InputDigest): ByteRange {
    const utf8 = toUtf8(bytes, this.member.assignment.layout!.encoding);
    return { bytes: Object.assign(utf8, { close: (): void => {} }), digest, from, last: this.isLast };
  }

  private digestAt({ digest }: Handover): Promise<PortableDigest> {
    const { input, expected } = this.member.assignment;
    return PortableDigest.resume(input.name, expected, digest);
  }

  private handOver(handover: Omit<Handover, 'revision'>): Promise<void> {
    const { lease, revision } = this.member;
    return lease.write({
      [`handover ${this.index}`]: { ...handover, revision: revision.number },
      context: handover.position.context,
    });
  }
}
