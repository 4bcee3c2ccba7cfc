import type { Checkpoint, ReadPosition } from '../core/batch.js';
import { messageOf } from '../core/errors.js';
import { redact } from '../core/secrets.js';
import { openRowsIn } from '../sinks/open-rows.js';
import { isFinished } from '../sinks/sink.js';
import type { Content } from '../sources/content.js';
import type { Input } from '../sources/input.js';
import type { Plan } from './plan/plan.js';
import type { Planner } from './plan/planner.js';
import { InputDigest, type InputFingerprint } from './resume/input-digest.js';
import type { ResumePoint } from './resume/resume-resolver.js';
import type { ByteRange } from './stages/range-source.js';
import type { RangeResult, RangeSetup, RunResources } from './stream-pipeline.js';

export const START_OF_INPUT = { offset: 0, line: 1, context: '' };

/** What is known of an input that was read to its end. */
export type InputResult = Omit<RangeResult, 'end'>;

/**
 * Commits the rest of an input, in place of the engine's own `runRange(pending.remainder(), pending)`. The records
 * must end up in the counts of the targets' writers, and the records before an error must be committed too.
 */
export type InputExecutor = (pending: PendingInput) => Promise<InputResult>;

/** What remains to be loaded of one input, and into which targets. */
export class PendingInput implements RangeSetup {
  /** The targets that have not finished the input. */
  readonly targets: ResumePoint[];
  /** The lowest position that all those targets have committed. */
  readonly from: ReadPosition;
  /** The checkpoints of earlier loads, which the input's bytes must match. */
  readonly expected: Checkpoint[];
  /** The most records that any target has committed already. */
  readonly earlierRecords: number;
  readonly revise: Planner['revise'];

  constructor(
    readonly input: Input,
    readonly content: Content,
    readonly plan: Plan,
    readonly planner: Planner,
    /** One for each target of the run, finished or not. */
    readonly resumePoints: ResumePoint[],
    readonly resources: RunResources,
  ) {
    this.targets = resumePoints.filter(({ stored }) => !stored || !isFinished(stored));
    const reached = this.targets.map(({ stored }) => stored?.reached ?? START_OF_INPUT);
    this.from = reached.toSorted((a, b) => a.offset - b.offset)[0] ?? START_OF_INPUT;
    this.expected = resumePoints.flatMap(({ stored }) => (stored ? [stored.reached] : []));
    this.earlierRecords = Math.max(0, ...resumePoints.map(({ stored }) => stored?.counts.read ?? 0));
    this.revise = planner.revise?.bind(planner);
  }

  /** Every target has finished the input. */
  get isLoaded(): boolean {
    return this.targets.length === 0;
  }

  /** The input's SHA-256 is needed, to check against a checkpoint or to store in a ledger. */
  get needsHash(): boolean {
    return this.expected.length > 0 || this.targets.some(({ writer }) => writer.sink.ledger);
  }

  /** The input as one range, which is hashed from its start and parsed from `from` on. */
  remainder(): ByteRange {
    const digest = new InputDigest(this.input.name, this.expected, this.needsHash ? 'sha256' : 'none');
    return { bytes: this.content, digest, from: this.from, last: true };
  }

  /** Tells each writer and each ledger where its target stands with this input. */
  async begin(): Promise<void> {
    for (const { writer, stored, loadId } of this.resumePoints) {
      await writer.continueOpenRows(openRowsIn(stored && !isFinished(stored) ? stored.reached.context : ''));
      writer.beginInput(stored, this.isLoaded ? Infinity : this.from.offset);
      writer.sink.ledger?.addToRun(loadId);
    }
  }

  async markFinished({ bytes, ...head }: InputFingerprint): Promise<void> {
    for (const { writer, loadId } of this.targets) {
      const { ledger } = writer.sink;
      if (!ledger) continue;
      await writer.retry(async () => {
        await ledger.confirm(loadId, bytes);
        await ledger.mark({ id: loadId, ...head }, 'finished');
      });
    }
  }

  async markUnfinished(state: 'stopped' | 'failed' | 'abandoned', error: unknown): Promise<void> {
    for (const { writer, loadId } of this.targets) {
      // If the target is out of reach, the load stays `running`, which resumes just as well.
      await writer.sink.ledger?.mark({ id: loadId }, state, redact(messageOf(error))).catch(() => {});
    }
  }
}
