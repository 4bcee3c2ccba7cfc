import { setTimeout } from 'node:timers/promises';
import { hasKind } from '../../../core/errors.js';
import type { Connection } from '../../../db/connection.js';
import type { ConnectionPool } from '../../../db/connection-pool.js';
import { DatabaseError } from '../../../db/errors.js';
import type { WriteResult } from '../../sink.js';
import { type RecordRange, RowFilter, type WriteBatch } from '../../write-batch.js';
import type { SqlLedger } from '../ledger/ledger.js';
import { acquireWriteLock } from '../ledger/system-tables.js';
import type { TableClaims } from '../ledger/table-claims.js';
import { uniqueChecks } from '../validate/constraint-checks.js';
import { mayOverlap } from './batch-overlap.js';
import { RowEncoder } from './row-encoder.js';
import { RollbackAndRetry, TableWriter, type TargetState } from './table-writer.js';

/** A batch that started early gives way after this long, in case the one before it is waiting for its locks. */
const EARLY_WRITE_TIMEOUT_MS = 5000;
/** After this many batches without a refusal, rows are no longer probed before they are written. */
const CLEAN_BATCHES = 8;
const TRIAL_BATCHES = 3;

/** How one attempt at a batch goes about it. */
type Approach = 'early' | 'whole' | 'by trial';

/** Commits a batch in one transaction, and gets past the records that the database refuses. */
export class BatchWriter {
  private readonly encoders: RowEncoder[] = [];
  private cleanBatches = 0;
  private underWay = 0;

  /** `rebind` reads the state of the tables again, since another load may have given them their keys. */
  constructor(
    private readonly database: ConnectionPool,
    private readonly ledger: SqlLedger,
    private readonly claims: TableClaims,
    private readonly state: TargetState,
    private readonly rebind: () => Promise<void>,
  ) {}

  async write(batch: WriteBatch): Promise<WriteResult> {
    const encoder = this.encoders.pop() ?? new RowEncoder(this.state.lookups, this.state.ids);
    if (this.underWay++ === 0) for (const cache of this.state.lookups.values()) cache.trim();
    try {
      await this.claims.renew();
      return (await this.writeEarly(batch, encoder)) ?? (await this.writeInTurn(batch, encoder));
    } finally {
      this.underWay--;
      this.encoders.push(encoder);
    }
  }

  /** Loads the new rows while the batch before is still being written. Returns nothing if that does not work out. */
  private async writeEarly(batch: WriteBatch, encoder: RowEncoder): Promise<WriteResult | undefined> {
    if (!this.hasCompany || batch.attempts > 0 || !this.isIndependent(batch)) return undefined;
    try {
      return await this.attempt(batch, encoder, 'early');
    } catch (error) {
      if (error instanceof RollbackAndRetry || isAboutRows(error)) return undefined;
      throw error;
    }
  }

  /**
   * Whether it is worth starting beside the batch before. If another process has that, the two may share a key that
   * each takes for new, and then wait for each other. Keys that recur so will have shown in the first few batches.
   */
  private get hasCompany(): boolean {
    const { shared, tables } = this.state;
    if (!shared) return this.underWay > 1;
    return this.cleanBatches >= TRIAL_BATCHES || tables.every(({ schema }) => schema.key.length === 0);
  }

  private isIndependent(batch: WriteBatch): boolean {
    const { dialect, tables, lookups, optimistic, precheckConstraints } = this.state;
    const mayFail = batch.options.onError === 'fail' && tables.some(({ columnChecks }) => columnChecks.length > 0);
    if (!dialect.supportsConcurrentWriters || !optimistic || precheckConstraints || mayFail || !mayOverlap(tables))
      return false;
    return [...lookups.values()].every(
      (cache) => cache.settled && cache.unknown(batch, batch.all, RowFilter.Changed).length === 0,
    );
  }

  private async writeInTurn(batch: WriteBatch, encoder: RowEncoder): Promise<WriteResult> {
    const { state } = this;
    await batch.awaitPreviousBatch();
    let approach: Approach = 'whole';
    for (let failed = batch.attempts > 0; ; failed = true) {
      const committed = failed && (await this.ledger.committed(batch));
      if (committed) return committed;
      try {
        const result = await this.attempt(batch, encoder, approach);
        this.cleanBatches = batch.refusals > 0 ? 0 : this.cleanBatches + 1;
        if (this.cleanBatches > CLEAN_BATCHES && !this.ledger.staging)
          state.precheckConstraints = state.precheckUniques = false;
        return result;
      } catch (error) {
        if (error instanceof RollbackAndRetry) continue;
        if (!isAboutRows(error)) throw error;
        if (await this.keysWereAdded()) continue;
        if (error.about === 'missing table') throw error;
        if (this.takePrecaution(error)) continue;
        if (approach === 'whole') approach = 'by trial';
        else return (await this.ledger.committed(batch)) ?? Promise.reject(error);
      }
    }
  }

  /** Takes the cheapest step left that may avoid this error in the batches to come. Says whether there was one. */
  private takePrecaution({ about }: DatabaseError): boolean {
    const { state } = this;
    const duplicate = about === 'duplicate key';
    const mayClash = duplicate && state.tables.some((table) => uniqueChecks(state.dialect, table).length > 0);
    if (mayClash && !state.precheckUniques)
      [state.precheckConstraints, state.precheckUniques, this.cleanBatches] = [true, true, 0];
    else if (duplicate && state.optimistic) state.optimistic = false;
    else if (!state.precheckConstraints) [state.precheckConstraints, this.cleanBatches] = [true, 0];
    else return false;
    return true;
  }

  private async keysWereAdded(): Promise<boolean> {
    const withoutPrimaryKey = (): number => this.state.tables.filter(({ pendingUpserts }) => pendingUpserts).length;
    const before = withoutPrimaryKey();
    if (before > 0) await this.rebind();
    return withoutPrimaryKey() < before;
  }

  private async attempt(batch: WriteBatch, encoder: RowEncoder, approach: Approach): Promise<WriteResult> {
    const { state } = this;
    const caches = [...state.lookups.values()];
    let undoLookups: (() => void) | undefined;
    try {
      const result = await this.database.transaction(async (connection) => {
        const writer = new TableWriter(state, connection, encoder, batch);
        if (approach === 'early') {
          await writer.writeNew(batch.all);
          await this.awaitPreviousBatch(batch);
          if (!state.optimistic || state.precheckConstraints) throw new RollbackAndRetry();
        }
        undoLookups = this.lookupSavepoint();
        if (approach === 'by trial') await this.writeByTrial(connection, writer, batch);
        else await writer.write(batch.all, { newWritten: approach === 'early' });

        const result = batch.result();
        for (const { lookup, rowsAdded } of caches) result.tables[lookup.table] = rowsAdded;
        await acquireWriteLock(connection, state.dialect, 'commit');
        await this.claims.confirm(connection);
        await this.ledger.record(connection, batch, result);
        return result;
      });
      for (const cache of caches) cache.commit();
      return result;
    } catch (error) {
      undoLookups?.();
      throw error;
    }
  }

  private async awaitPreviousBatch(batch: WriteBatch): Promise<void> {
    const timer = new AbortController();
    const timedOut = setTimeout(EARLY_WRITE_TIMEOUT_MS, true, { signal: timer.signal }).catch(() => false);
    try {
      if (await Promise.race([batch.awaitPreviousBatch(), timedOut])) throw new RollbackAndRetry();
    } finally {
      timer.abort();
    }
  }

  /** Halves the records until each one that the database refuses stands alone. The rest are written, in order. */
  private async writeByTrial(connection: Connection, writer: TableWriter, batch: WriteBatch): Promise<void> {
    const { supportsSavepoints, checkAtOnce } = this.state.dialect;
    const undoAll = this.lookupSavepoint();
    // The hidden tables of an overwrite have few constraints of their own.
    const prechecking = this.ledger.staging;
    const tryRange = async (range: RecordRange): Promise<void> => {
      const undoLookups = this.lookupSavepoint();
      if (supportsSavepoints) await connection.query('SAVEPOINT trial');
      try {
        await writer.write(range, { prechecking });
        if (supportsSavepoints) await connection.query('RELEASE SAVEPOINT trial');
        return;
      } catch (error) {
        const refused = error instanceof DatabaseError && hasKind(error, 'record');
        if (!refused && !(error instanceof RollbackAndRetry)) throw error;
        if (supportsSavepoints) {
          for (const step of ['ROLLBACK TO', 'RELEASE']) await connection.query(`${step} SAVEPOINT trial`);
          undoLookups();
        } else {
          for (const step of ['ROLLBACK', 'BEGIN']) await connection.query(step);
          undoAll();
          await writer.write({ first: batch.all.first, end: range.first }, { prechecking });
        }
        if (!refused) return tryRange(range);
        if (range.end - range.first <= 1) return batch.refuse(range.first, error);
      }
      const middle = (range.first + range.end) >> 1;
      await tryRange({ first: range.first, end: middle });
      await tryRange({ first: middle, end: range.end });
    };
    if (checkAtOnce) await connection.query(checkAtOnce);
    await tryRange(batch.all);
  }

  private lookupSavepoint(): () => void {
    const undos = [...this.state.lookups.values()].map((cache) => cache.savepoint());
    return () => undos.forEach((undo) => undo());
  }
}

function isAboutRows(error: unknown): error is DatabaseError {
  return error instanceof DatabaseError && (error.kind === 'record' || error.about !== undefined);
}
