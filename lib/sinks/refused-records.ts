import type { Problem } from '../core/errors.js';

/**
 * The records of one batch that its target refuses, by record number. A record that is refused because an earlier
 * record of the batch has the same unique value is reinstated if that earlier record is refused later on.
 */
export class RefusedRecords {
  /** How many refusals there have been, including those that were taken back. It only grows. */
  refusalCount = 0;
  /** How many refusals were taken back. It only grows. */
  reinstatedCount = 0;
  readonly problems = new Map<number, Problem>();
  /** For a record that holds a unique value, the later records that were refused for having the same value. */
  private readonly blockedBy = new Map<number, number[]>();

  has(record: number): boolean {
    return this.problems.has(record);
  }

  add(record: number, problem: Problem, conflictsWith: number | undefined): void {
    this.problems.set(record, problem);
    this.refusalCount++;
    this.reinstateBlockedBy(record);
    if (conflictsWith === undefined || conflictsWith === record) return;
    const blocked = this.blockedBy.get(conflictsWith) ?? [];
    blocked.push(record);
    this.blockedBy.set(conflictsWith, blocked);
  }

  private reinstateBlockedBy(record: number): void {
    for (const blocked of this.blockedBy.get(record) ?? []) {
      const wasRefused = this.problems.delete(blocked);
      if (wasRefused) this.reinstatedCount++;
    }
    this.blockedBy.delete(record);
  }
}
