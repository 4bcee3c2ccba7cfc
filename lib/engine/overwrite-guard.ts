import type { TableSchema } from '../core/schema.js';
import type { Input } from '../sources/input.js';
import type { InputFormat } from '../sources/input-format.js';
import { doubtAbout } from './empty-input.js';
import { type Plan, schemaOf } from './plan/plan.js';
import type { Planner } from './plan/planner.js';
import { readingOf } from './resume/reading.js';
import type { RunContext } from './run-context.js';
import type { TargetWriter } from './target-writer.js';

/** Looks at the inputs of one overwrite, and at its end lets each target decide whether they may replace its rows. */
export class OverwriteGuard {
  /** What is wrong with the first input that is no export. It matters only if no input has records. */
  private doubt: string | undefined;
  /** Without a record, inference plans nothing for a table of the user's, which must be emptied all the same. */
  private unplanned: TableSchema[] = [];
  private hasPlannedTables = false;

  constructor(
    private readonly planner: Planner,
    private readonly writers: TargetWriter[],
    private readonly context: Pick<RunContext, 'settings' | 'notify'>,
  ) {}

  async add({ name }: Input, detected: InputFormat, plan: Plan): Promise<void> {
    const { planner, writers } = this;
    this.hasPlannedTables ||= schemaOf(plan).length > 0;
    this.unplanned = this.hasPlannedTables ? [] : ((await planner.usersTable?.(writers)) ?? []);
    const writer = writers.find(({ sink }) => sink.ledger);
    const earlier = await writer?.retry(() => writer.sink.ledger!.latest());
    const doubt = doubtAbout(detected, plan, this.unplanned, earlier && readingOf(earlier.load).root);
    this.doubt ??= doubt && `${name} ${doubt}`;
  }

  /** Call this before any target is finished. Every target that refuses gives up its overwrite. */
  async check(): Promise<void> {
    const { settings, notify } = this.context;
    const refusals: unknown[] = [];
    for (const writer of this.writers) {
      if (this.unplanned.length > 0) await writer.prepare(this.unplanned);
      if (settings.allowEmpty) continue;
      await writer.retry(async () => writer.sink.checkOverwrite?.(this.doubt)).catch((error) => refusals.push(error));
    }
    if (refusals.length > 0) throw refusals[0];
    for (const kind of this.planner.absentKinds?.() ?? []) {
      notify(
        `The input has no <${kind}>, so the earlier ones are not overwritten. etl-stream drop removes their table.`,
      );
    }
  }
}
