import type { Checkpoint, ReadPosition } from '../core/batch.js';
import { messageOf } from '../core/errors.js';
import { redact } from '../core/secrets.js';
import type { LoadState } from '../sinks/sink.js';
import type { Content } from '../sources/content.js';
import type { Input } from '../sources/input.js';
import type { Plan } from './plan/plan.js';
import type { Planner } from './plan/planner.js';
import { InputDigest, type InputFingerprint } from './resume/input-digest.js';
import type { ResumePoint } from './resume/resume-resolver.js';
import { type RunResources, StreamPipeline } from './stream-pipeline.js';
import { isFinished } from './target-writer.js';

/** What is left to do of an input. */
export interface PendingInput {
  input: Input;
  content: Content;
  plan: Plan;
  planner: Planner;
  /** The targets that do not have all of it. */
  resumePoints: ResumePoint[];
  /** What every one of them has ends here. */
  from: ReadPosition;
  /** What the bytes must agree with. */
  expected: Checkpoint[];
}

/** What is known of an input that was read to its end. */
export interface InputResult {
  records: number;
  outside: Map<string, number>;
  measure: InputFingerprint;
}

/** Gets the remainder committed, and counted in its lanes. The records before an error are committed too. */
export type InputExecutor = (pending: PendingInput, resources: RunResources) => Promise<InputResult>;

export const START_OF_INPUT = { offset: 0, line: 1, context: '' };

/** Streams the remainder through this process. */
export const executeLocally: InputExecutor = async (
  { input, content, plan, planner, resumePoints, from, expected },
  resources,
) => {
  const hashing = expected.length > 0 || resumePoints.some(({ writer }) => writer.sink.ledger);
  const digest = new InputDigest(input.name, expected, hashing ? undefined : null);
  const streamPipeline = new StreamPipeline(input, plan, resumePoints, resources);
  const { outside } = await streamPipeline.stream(
    { bytes: content, digest, from, last: true },
    planner.revise?.bind(planner),
  );
  return { records: streamPipeline.records, outside, measure: digest.measure };
};

/** Brings one input into the targets that do not have all of it yet. */
export class InputRun {
  /** The records that the input is known to have, those committed earlier included. */
  records = 0;
  private readonly resumePoints: ResumePoint[];
  private readonly expected: Checkpoint[];
  private readonly from: ReadPosition;
  private measure: InputFingerprint | undefined;

  constructor(
    private readonly input: Input,
    private readonly content: Content,
    resumePoints: ResumePoint[],
    private readonly resources: RunResources,
  ) {
    this.resumePoints = resumePoints.filter(({ stored }) => !stored || !isFinished(stored));
    const reached = this.resumePoints.map(({ stored }) => stored?.reached ?? START_OF_INPUT);
    this.from = reached.toSorted((a, b) => a.offset - b.offset)[0] ?? START_OF_INPUT;
    this.expected = resumePoints.flatMap(({ stored }) => (stored ? [stored.reached] : []));
    for (const { writer, stored, loadId } of resumePoints) {
      writer.begin(stored, this.needed ? this.from.offset : Infinity);
      writer.sink.ledger?.adopt(loadId);
      this.records = Math.max(this.records, stored?.counts.read ?? 0);
    }
  }

  get needed(): boolean {
    return this.resumePoints.length > 0;
  }

  /** Resolves with what was passed over outside the records. */
  async run(plan: Plan, planner: Planner, executor = executeLocally): Promise<Map<string, number>> {
    const { input, content, resumePoints, from, expected } = this;
    const reading = await executor({ input, content, plan, planner, resumePoints, from, expected }, this.resources);
    this.records += reading.records;
    this.measure = reading.measure;
    return reading.outside;
  }

  /** Notes in each ledger how the load ended. */
  async mark(state: LoadState, error?: unknown): Promise<void> {
    for (const { writer, loadId } of this.resumePoints) {
      const { ledger } = writer.sink;
      if (!ledger) continue;
      if (state === 'finished') {
        const { bytes, ...head } = this.measure!;
        await writer.retry(async () => {
          await ledger.confirm(loadId, bytes);
          await ledger.mark({ id: loadId, ...head }, state);
        });
      } else {
        // If the target is out of reach, the load stays `running`, which resumes just as well.
        await ledger.mark({ id: loadId }, state, redact(messageOf(error))).catch(() => {});
      }
    }
  }
}
