import type { Segment } from '../core/batch.js';
import { type BatchIds, IdAssignment, type IdState } from './id-assignment.js';
import { noOpenRows } from './open-rows.js';
import type { WriteBatch } from './write-batch.js';

/**
 * Generates the ids of rows. A worker cannot know how many rows came before its chunk, so it numbers the rows of
 * each record from 0, and the sink adds the record's first id to every such cell.
 */
export class RowIds {
  /** Replaced, never changed, so that a reference to it is a snapshot. */
  state: IdState = { highest: [], open: noOpenRows() };
  private readonly assigned = new WeakMap<WriteBatch, BatchIds>();

  highestOf(table: string): number {
    return new Map(this.state.highest).get(table) ?? 0;
  }

  /** Makes the table's next id at least one more than `highest`. */
  raise(table: string, highest: number): void {
    const raised = new Map(this.state.highest).set(table, Math.max(highest, this.highestOf(table)));
    this.state = { ...this.state, highest: [...raised] };
  }

  /** The first call for a batch assigns its ids, so first calls must come in the order of the input. */
  of(batch: WriteBatch): BatchIds {
    if (!this.assigned.has(batch)) {
      const ids = new IdAssignment(this.state, batch.segments, batch.options.start).run();
      this.assigned.set(batch, ids);
      this.state = ids.after;
    }
    return this.assigned.get(batch)!;
  }
}

/**
 * The state of a target once it has written the segments, skipping the records before byte `start`. Every row takes an
 * id, even a duplicate or rejected row, so the ids are known before anything is written.
 */
export function idsAfter(before: IdState, segments: Segment[], start: number): IdState {
  return new IdAssignment(before, segments, start).run().after;
}
