import { setTimeout } from 'node:timers/promises';
import type { ConnectionPool } from '../../../db/connection-pool.js';
import { DatabaseError } from '../../../db/errors.js';
import type { WriteResult } from '../../sink.js';
import { RowFilter, type WriteBatch } from '../../write-batch.js';
import type { SqlLedger } from '../ledger/ledger.js';
import { acquireWriteLock } from '../ledger/system-tables.js';
import type { TableClaims } from '../ledger/table-claims.js';
import { uniqueChecks } from '../validate/constraint-checks.js';
import { mayOverlap } from './batch-overlap.js';
import { BisectingWriter } from './bisecting-writer.js';
import { lookupSavepoint } from './lookups.js';
import { RollbackAndRetry } from './rollback-and-retry.js';
import { RowEncoder } from './row-encoder.js';
import { advanceSequences } from './sequences.js';
import { TableWriter } from './table-writer.js';
import type { TargetState } from './target-state.js';
import type { RefusalCause } from './write-strategy.js';

/** An overlapped batch rolls back after waiting this long, in case the previous batch is waiting for its locks. */
const OVERLAP_TIMEOUT_MS = 5000;

/**
 * How one transaction writes a batch.
 * - `overlapped` inserts the new rows while the previous batch is still open, and writes the rest after that commits.
 * - `sequential` writes all rows after the previous batch has committed.
 * - `bisecting` does the same in ever smaller ranges, to find the records that the database refuses.
 */
type AttemptMode = 'overlapped' | 'sequential' | 'bisecting';

/** Commits each batch in one transaction with its ledger entry, and rejects the records that the database refuses. */
export class BatchWriter {
  /** Each batch in flight needs an encoder of its own. Encoders are reused, since their buffers are large. */
  private readonly idleEncoders: RowEncoder[] = [];
  private batchesInFlight = 0;

  /** `rebind` reads the tables' definitions again, since another load may have added their primary keys. */
  constructor(
    private readonly database: ConnectionPool,
    private readonly ledger: SqlLedger,
    private readonly claims: TableClaims,
    private readonly state: TargetState,
    private readonly rebind: () => Promise<void>,
  ) {}

  async write(batch: WriteBatch): Promise<WriteResult> {
    const { lookups, ids } = this.state;
    const encoder = this.idleEncoders.pop() ?? new RowEncoder(lookups, ids);
    if (this.batchesInFlight === 0) for (const cache of lookups.values()) cache.trim();
    this.batchesInFlight++;
    try {
      await this.claims.renew();
      return (await this.tryOverlapped(batch, encoder)) ?? (await this.writeAfterPrevious(batch, encoder));
    } finally {
      this.batchesInFlight--;
      this.idleEncoders.push(encoder);
    }
  }

  /** Returns undefined, with nothing written, if the batch may not overlap the previous one or had to roll back. */
  private async tryOverlapped(batch: WriteBatch, encoder: RowEncoder): Promise<WriteResult | undefined> {
    if (batch.attempts > 0 || !this.isOverlapWorthwhile() || !this.isOverlapSafe(batch)) return undefined;
    try {
      return await this.attempt(batch, encoder, 'overlapped');
    } catch (error) {
      if (error instanceof RollbackAndRetry || mayBeRecoverable(error)) return undefined;
      throw error;
    }
  }

  /**
   * A single process overlaps whenever it has another batch in flight. In a team, another process has the previous
   * batch. Both may take the same key for new and then wait for each other, so a member with keyed tables overlaps
   * only after a few clean batches.
   */
  private isOverlapWorthwhile(): boolean {
    const { isTeamMember, strategy, tables } = this.state;
    if (!isTeamMember) return this.batchesInFlight > 1;
    return strategy.hasCleanStreak || tables.every(({ schema }) => schema.key.length === 0);
  }

  /** Whether the batch's new rows depend on nothing that the previous batch does. */
  private isOverlapSafe(batch: WriteBatch): boolean {
    const { dialect, tables, lookups, strategy } = this.state;
    if (!dialect.supportsConcurrentWriters || !strategy.allowsOverlap || !mayOverlap(tables)) return false;
    // A failed column check would end the load, and an error of the previous batch must come first.
    if (batch.options.onError === 'fail' && tables.some(({ columnChecks }) => columnChecks.length > 0)) return false;
    return [...lookups.values()].every(
      (cache) => !cache.hasUncommittedIds && cache.unknownNames(batch, batch.all, RowFilter.Changed).length === 0,
    );
  }

  /** Tries the batch until it commits: again after each new precaution, and by bisection when none is left. */
  private async writeAfterPrevious(batch: WriteBatch, encoder: RowEncoder): Promise<WriteResult> {
    const { strategy } = this.state;
    await batch.awaitPreviousBatch();
    let mode: AttemptMode = 'sequential';
    let hasFailed = batch.attempts > 0;
    while (true) {
      // A failure may mean that the reply to a commit was lost, or that another process has committed this range.
      const committed = hasFailed ? await this.ledger.committedResult(batch) : undefined;
      if (committed) return committed;
      try {
        const result = await this.attempt(batch, encoder, mode);
        if (batch.refusalCount > 0) strategy.afterCommitWithRefusals();
        else strategy.afterCleanCommit();
        return result;
      } catch (error) {
        hasFailed = true;
        if (await this.recoverFrom(error)) continue;
        if (mode === 'bisecting') return (await this.ledger.committedResult(batch)) ?? Promise.reject(error);
        mode = 'bisecting';
      }
    }
  }

  /**
   * Returns true if something has changed that may let the same attempt succeed, and false if only bisection is left.
   * Throws the error if no further attempt can help.
   */
  private async recoverFrom(error: unknown): Promise<boolean> {
    if (error instanceof RollbackAndRetry) return true;
    if (!mayBeRecoverable(error)) throw error;
    if (await this.primaryKeysWereAdded()) return true;
    if (error.about === 'missing table') throw error;
    return this.state.strategy.afterRefusal(this.causeOf(error));
  }

  private causeOf({ about }: DatabaseError): RefusalCause {
    if (about !== 'duplicate key') return 'other';
    const { dialect, tables } = this.state;
    return tables.some((table) => uniqueChecks(dialect, table).length > 0) ? 'duplicate in any index' : 'duplicate key';
  }

  /** Whether another load has added a deferred primary key, and so dropped a table of pending upserts. */
  private async primaryKeysWereAdded(): Promise<boolean> {
    const countDeferred = (): number => this.state.tables.filter(({ pendingUpserts }) => pendingUpserts).length;
    const before = countDeferred();
    if (before > 0) await this.rebind();
    return countDeferred() < before;
  }

  /** One transaction, which holds the batch's rows, its rejects and its range in the ledger. */
  private async attempt(batch: WriteBatch, encoder: RowEncoder, mode: AttemptMode): Promise<WriteResult> {
    const { state } = this;
    const caches = [...state.lookups.values()];
    let undoLookups: (() => void) | undefined;
    try {
      const result = await this.database.transaction(async (connection) => {
        const writer = new TableWriter(state, connection, encoder, batch);
        if (mode === 'overlapped') {
          await writer.insertOverlapped(batch.all);
          await awaitPreviousOrTimeOut(batch);
          // The previous batch may have met a refusal in the meantime.
          if (!state.strategy.allowsOverlap) throw new RollbackAndRetry();
        }
        // Until the previous batch has committed, the uncommitted ids in the caches belong to that batch.
        undoLookups = lookupSavepoint(state.lookups);
        if (mode === 'bisecting') {
          // The shadow tables of an overwrite have few constraints of their own, so they still need the prechecks.
          await new BisectingWriter(state, connection, writer, batch, this.ledger.isOverwriting).write();
        } else {
          await writer.write(batch.all, { afterOverlap: mode === 'overlapped' });
        }

        const result = batch.result();
        for (const { lookup, rowsAdded } of caches) result.tables[lookup.table] = rowsAdded;
        await acquireWriteLock(connection, state.dialect, 'commit');
        await this.claims.confirm(connection);
        await advanceSequences(connection, state, batch);
        await this.ledger.record(connection, batch, result, state.ids.of(batch));
        return result;
      });
      for (const cache of caches) cache.commit();
      return result;
    } catch (error) {
      undoLookups?.();
      throw error;
    }
  }
}

async function awaitPreviousOrTimeOut(batch: WriteBatch): Promise<void> {
  const timer = new AbortController();
  const timedOut = setTimeout(OVERLAP_TIMEOUT_MS, true, { signal: timer.signal }).catch(() => false);
  try {
    if (await Promise.race([batch.awaitPreviousBatch(), timedOut])) throw new RollbackAndRetry();
  } finally {
    timer.abort();
  }
}

/** A refused record, a duplicate key or a missing table. Any other error is left to the engine. */
function mayBeRecoverable(error: unknown): error is DatabaseError {
  return error instanceof DatabaseError && (error.kind === 'record' || error.about !== undefined);
}
