import { serialOf, type TableSchema } from '../core/schema.js';
import { RowFilter, type WriteBatch } from './write-batch.js';

/** For each table with generated ids, the id of each record's first row, by the record's number in its batch. */
export type FirstIds = Map<string, Float64Array>;

/**
 * Generates the ids of rows. A worker cannot know how many rows came before its chunk, so it numbers the rows of
 * each record from 0, and the sink adds the record's first id to every such cell.
 */
export class RowIds {
  /** The highest id in use, by table. */
  readonly highest = new Map<string, number>();
  private readonly assigned = new WeakMap<WriteBatch, FirstIds>();

  /** The first call for a batch assigns its ids, so first calls must come in the order of the input. */
  of(batch: WriteBatch): FirstIds {
    if (!this.assigned.has(batch)) {
      const tablesWithIds = batch.schema.filter(serialOf);
      this.assigned.set(batch, new Map(tablesWithIds.map((table) => [table.name, this.assign(batch, table)])));
    }
    return this.assigned.get(batch)!;
  }

  private assign(batch: WriteBatch, table: TableSchema): Float64Array {
    const firsts = new Float64Array(batch.all.end);
    batch.eachRun(batch.schema.indexOf(table), batch.all, RowFilter.All, ({ records }, first, end, base) => {
      const highest = this.highest.get(table.name) ?? 0;
      for (let row = first; row < end; row++) firsts[base + records[row]] ||= highest + 1 + row - first;
      this.highest.set(table.name, highest + end - first);
    });
    return firsts;
  }
}
