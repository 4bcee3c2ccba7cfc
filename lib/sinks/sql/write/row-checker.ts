import type { Connection } from '../../../db/connection.js';
import { type RecordRange, RowFilter, type RowSelection, type WriteBatch } from '../../write-batch.js';
import { checkColumns } from '../validate/column-checks.js';
import {
  type ConstraintCheck,
  constraintChecks,
  immutableChecks,
  referenceChecks,
  uniqueChecks,
} from '../validate/constraint-checks.js';
import { findViolations } from '../validate/violations.js';
import type { RowEncoder } from './row-encoder.js';
import { fillStage, ORDINAL } from './stage-tables.js';
import type { TargetState } from './target-state.js';

/** Runs the checks of `validate/` on a batch's rows before they are written, and refuses the records that fail. */
export class RowChecker {
  constructor(
    private readonly state: TargetState,
    private readonly connection: Connection,
    private readonly encoder: RowEncoder,
    private readonly batch: WriteBatch,
  ) {}

  /** Checks the values of every table against the types of their columns. It needs no query. */
  checkValues(range: RecordRange, filter: RowFilter): void {
    this.state.tables.forEach(({ columnChecks }, table) =>
      checkColumns(this.batch, { table, range, filter }, columnChecks),
    );
  }

  /** The constraint checks for each table. Without `precheck`, only those that the database cannot make itself. */
  planChecks(range: RecordRange, precheck: boolean): ConstraintCheck[][] {
    const { dialect, tables } = this.state;
    return tables.map((table, index) => [
      ...referenceChecks(dialect, table, tables),
      ...immutableChecks(table),
      ...(precheck ? this.prechecksFor(index, range) : []),
    ]);
  }

  /** Stages the rows, and runs those of the `planned` checks that are due at `when`. Returns whether any row failed. */
  async checkConstraints(
    selection: RowSelection,
    planned: ConstraintCheck[],
    when: ConstraintCheck['when'],
  ): Promise<boolean> {
    const { batch, connection, state } = this;
    const checks = planned.filter((check) => check.when === when);
    if (checks.length === 0) return false;
    const rows = this.encoder.encode(batch, state.tables[selection.table], selection, (record) => record);
    if (rows.count === 0) return false;

    const refusalsBefore = batch.refusalCount;
    const stage = await fillStage(connection, state.dialect, rows);
    let refusedInStage: number[] = [];
    for (const check of checks) {
      // A refused record must not hold a unique value against a later record.
      if (check.withinBatch && refusedInStage.length > 0) {
        await connection.query(`DELETE FROM ${stage} WHERE ${ORDINAL} IN (${refusedInStage.join(', ')})`);
        refusedInStage = [];
      }
      for (const { record, problem, conflictsWith } of await findViolations(connection, check)) {
        batch.refuse(record, problem, conflictsWith);
        refusedInStage.push(record);
      }
    }
    return batch.refusalCount > refusalsBefore;
  }

  /** The checks for the stored table's own constraints, where they are worth their queries. */
  private prechecksFor(index: number, range: RecordRange): ConstraintCheck[] {
    const { dialect, tables, strategy } = this.state;
    const table = tables[index];
    // The constraints of a merging table apply to a whole group, not to the rows that are folded into it.
    if (table.schema.merging) return [];
    const checks = [
      ...constraintChecks(dialect, table, tables, strategy.isOverwriting),
      ...(strategy.prechecksUniques ? uniqueChecks(dialect, table) : []),
    ];
    if (checks.length === 0 || strategy.prechecksConstraints) return checks;
    // Where a key may repeat, a bad version that a later one supersedes would never reach the database to be refused.
    return this.batch.hasRows(index, range, RowFilter.Maybe) ? checks : [];
  }
}
