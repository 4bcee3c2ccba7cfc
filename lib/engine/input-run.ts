import type { Checkpoint, Place } from '../core/batch.js';
import { messageOf } from '../core/errors.js';
import { redact } from '../core/secrets.js';
import type { LoadState } from '../sinks/sink.js';
import type { Content } from '../sources/content.js';
import type { Input } from '../sources/input.js';
import type { Plan } from './plan/plan.js';
import type { Planner } from './plan/planner.js';
import { InputDigest, type Measure } from './resume/input-digest.js';
import type { Standing } from './resume/resume-resolver.js';
import { type Machinery, Passage } from './stream-pipeline.js';
import { isFinished } from './target-writer.js';

/** What is left to do of an input. */
export interface Remainder {
  input: Input;
  content: Content;
  plan: Plan;
  planner: Planner;
  /** The targets that do not have all of it. */
  standings: Standing[];
  /** What every one of them has ends here. */
  from: Place;
  /** What the bytes must agree with. */
  expected: Checkpoint[];
}

/** What is known of an input that was read to its end. */
export interface Reading {
  records: number;
  outside: Map<string, number>;
  measure: Measure;
}

/** Gets the remainder committed, and counted in its lanes. The records before an error are committed too. */
export type Carrier = (remainder: Remainder, machinery: Machinery) => Promise<Reading>;

export const BEGINNING = { offset: 0, line: 1, context: '' };

/** Streams the remainder through this process. */
export const carryHere: Carrier = async ({ input, content, plan, planner, standings, from, expected }, machinery) => {
  const hashing = expected.length > 0 || standings.some(({ lane }) => lane.sink.ledger);
  const digest = new InputDigest(input.name, expected, hashing ? undefined : null);
  const passage = new Passage(input, plan, standings, machinery);
  const { outside } = await passage.stream({ bytes: content, digest, from, last: true }, planner.revise?.bind(planner));
  return { records: passage.records, outside, measure: digest.measure };
};

/** Brings one input into the targets that do not have all of it yet. */
export class InputLoad {
  /** The records that the input is known to have, those committed earlier included. */
  records = 0;
  private readonly standings: Standing[];
  private readonly expected: Checkpoint[];
  private readonly from: Place;
  private measure: Measure | undefined;

  constructor(
    private readonly input: Input,
    private readonly content: Content,
    standings: Standing[],
    private readonly machinery: Machinery,
  ) {
    this.standings = standings.filter(({ stored }) => !stored || !isFinished(stored));
    const reached = this.standings.map(({ stored }) => stored?.reached ?? BEGINNING);
    this.from = reached.toSorted((a, b) => a.offset - b.offset)[0] ?? BEGINNING;
    this.expected = standings.flatMap(({ stored }) => (stored ? [stored.reached] : []));
    for (const { lane, stored, loadId } of standings) {
      lane.begin(stored, this.needed ? this.from.offset : Infinity);
      lane.sink.ledger?.adopt(loadId);
      this.records = Math.max(this.records, stored?.counts.read ?? 0);
    }
  }

  get needed(): boolean {
    return this.standings.length > 0;
  }

  /** Resolves with what was passed over outside the records. */
  async run(plan: Plan, planner: Planner, carry = carryHere): Promise<Map<string, number>> {
    const { input, content, standings, from, expected } = this;
    const reading = await carry({ input, content, plan, planner, standings, from, expected }, this.machinery);
    this.records += reading.records;
    this.measure = reading.measure;
    return reading.outside;
  }

  /** Notes in each ledger how the load ended. */
  async mark(state: LoadState, error?: unknown): Promise<void> {
    for (const { lane, loadId } of this.standings) {
      const { ledger } = lane.sink;
      if (!ledger) continue;
      if (state === 'finished') {
        const { bytes, ...head } = this.measure!;
        await lane.retry(async () => {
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
