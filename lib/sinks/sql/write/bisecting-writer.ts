import { hasKind } from '../../../core/errors.js';
import type { Connection } from '../../../db/connection.js';
import { DatabaseError } from '../../../db/errors.js';
import type { RecordRange, WriteBatch } from '../../write-batch.js';
import { lookupSavepoint } from './lookups.js';
import { RollbackAndRetry } from './rollback-and-retry.js';
import type { TableWriter } from './table-writer.js';
import type { TargetState } from './target-state.js';

/**
 * The last resort for a refusal that no precheck can predict, such as a trigger's. It halves the batch until each
 * record that the database refuses is alone in its range, rejects those records, and writes the rest in order.
 */
export class BisectingWriter {
  /** Takes the look-up caches back to where they were before this writer wrote anything. */
  private readonly undoAllLookups: () => void;

  constructor(
    private readonly state: TargetState,
    private readonly connection: Connection,
    private readonly writer: TableWriter,
    private readonly batch: WriteBatch,
    /** Whether the stored constraints are still prechecked, for tables that do not enforce them. */
    private readonly precheck: boolean,
  ) {
    this.undoAllLookups = lookupSavepoint(state.lookups);
  }

  /** Call it at the start of the batch's transaction. */
  async write(): Promise<void> {
    const { checkAtOnce } = this.state.dialect;
    if (checkAtOnce) await this.connection.query(checkAtOnce);
    await this.bisect(this.batch.all);
  }

  private async bisect(range: RecordRange): Promise<void> {
    const refusal = await this.tryRange(range);
    if (!refusal) return;
    if (range.end - range.first <= 1) {
      this.batch.refuse(range.first, refusal);
      return this.writer.writeRefused(range);
    }
    const middle = (range.first + range.end) >> 1;
    await this.bisect({ first: range.first, end: middle });
    await this.bisect({ first: middle, end: range.end });
  }

  /** Writes the range. If the database refuses a record, this undoes the range and returns the database's error. */
  private async tryRange(range: RecordRange): Promise<DatabaseError | undefined> {
    const { connection, precheck } = this;
    const { supportsSavepoints } = this.state.dialect;
    const undoLookups = lookupSavepoint(this.state.lookups);
    if (supportsSavepoints) await connection.query('SAVEPOINT trial');
    try {
      await this.writer.write(range, { precheck });
      if (supportsSavepoints) await connection.query('RELEASE SAVEPOINT trial');
      return undefined;
    } catch (error) {
      const isRefusal = error instanceof DatabaseError && hasKind(error, 'record');
      if (!isRefusal && !(error instanceof RollbackAndRetry)) throw error;
      if (supportsSavepoints) await this.rollBackToSavepoint(undoLookups);
      else await this.rewriteUpTo(range.first);
      return isRefusal ? error : this.tryRange(range);
    }
  }

  private async rollBackToSavepoint(undoLookups: () => void): Promise<void> {
    await this.connection.query('ROLLBACK TO SAVEPOINT trial');
    await this.connection.query('RELEASE SAVEPOINT trial');
    undoLookups();
  }

  /** Stands in for a savepoint: starts the transaction again, and repeats the records before `end`. */
  private async rewriteUpTo(end: number): Promise<void> {
    await this.connection.query('ROLLBACK');
    await this.connection.query('BEGIN');
    this.undoAllLookups();
    await this.writer.write({ first: this.batch.all.first, end }, { precheck: this.precheck });
  }
}
