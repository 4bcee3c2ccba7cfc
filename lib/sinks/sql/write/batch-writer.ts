import { setTimeout } from 'node:timers/promises';
import { hasKind } from '../../../core/errors.js';
import type { Connection } from '../../../db/connection.js';
import type { Database } from '../../../db/connection-pool.js';
import { DatabaseError } from '../../../db/errors.js';
import type { Receipt } from '../../sink.js';
import { type Delivery, Picked, type Span } from '../../write-batch.js';
import type { SqlLedger } from '../ledger/ledger.js';
import { takeTurn } from '../ledger/system-tables.js';
import type { TableClaims } from '../ledger/table-claims.js';
import { uniqueProbes } from '../validate/constraint-checks.js';
import { mayOverlap } from './batch-overlap.js';
import { RowEncoder } from './row-encoder.js';
import { SpanWriter, StartOver, type TargetState } from './table-writer.js';

/** A batch that started early gives way after this long, in case the one before it is waiting for its locks. */
const PATIENCE_MS = 5000;
/** After this many batches without a refusal, rows are no longer probed before they are written. */
const CALM_BATCHES = 8;
const TRIAL_BATCHES = 3;

/** How one attempt at a batch goes about it. */
type Approach = 'early' | 'whole' | 'by trial';

/** Commits a batch in one transaction, and gets past the records that the database refuses. */
export class BatchWriter {
  private readonly encoders: RowEncoder[] = [];
  private calm = 0;
  private underWay = 0;

  /** `rebind` reads the state of the tables again, since another load may have given them their keys. */
  constructor(
    private readonly database: Database,
    private readonly ledger: SqlLedger,
    private readonly claims: TableClaims,
    private readonly state: TargetState,
    private readonly rebind: () => Promise<void>,
  ) {}

  async write(delivery: Delivery): Promise<Receipt> {
    const encoder = this.encoders.pop() ?? new RowEncoder(this.state.lookups, this.state.ids);
    if (this.underWay++ === 0) for (const cache of this.state.lookups.values()) cache.trim();
    try {
      await this.claims.renew();
      return (await this.writeEarly(delivery, encoder)) ?? (await this.writeInTurn(delivery, encoder));
    } finally {
      this.underWay--;
      this.encoders.push(encoder);
    }
  }

  /** Loads the new rows while the batch before is still being written. Returns nothing if that does not work out. */
  private async writeEarly(delivery: Delivery, encoder: RowEncoder): Promise<Receipt | undefined> {
    if (!this.hasCompany || delivery.attempts > 0 || !this.isIndependent(delivery)) return undefined;
    try {
      return await this.attempt(delivery, encoder, 'early');
    } catch (error) {
      if (error instanceof StartOver || isAboutRows(error)) return undefined;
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
    return this.calm >= TRIAL_BATCHES || tables.every(({ schema }) => schema.key.length === 0);
  }

  private isIndependent(delivery: Delivery): boolean {
    const { dialect, tables, lookups, optimistic, wary } = this.state;
    const mayFail = delivery.terms.onError === 'fail' && tables.some(({ guards }) => guards.length > 0);
    if (!dialect.server || !optimistic || wary || mayFail || !mayOverlap(tables)) return false;
    return [...lookups.values()].every(
      (cache) => cache.settled && cache.unknown(delivery, delivery.all, Picked.Changed).length === 0,
    );
  }

  private async writeInTurn(delivery: Delivery, encoder: RowEncoder): Promise<Receipt> {
    const { state } = this;
    await delivery.awaitTurn();
    let approach: Approach = 'whole';
    for (let failed = delivery.attempts > 0; ; failed = true) {
      const committed = failed && (await this.ledger.committed(delivery));
      if (committed) return committed;
      try {
        const receipt = await this.attempt(delivery, encoder, approach);
        this.calm = delivery.refusals > 0 ? 0 : this.calm + 1;
        if (this.calm > CALM_BATCHES && !this.ledger.staging) state.wary = state.clashing = false;
        return receipt;
      } catch (error) {
        if (error instanceof StartOver) continue;
        if (!isAboutRows(error)) throw error;
        if (await this.keysWereAdded()) continue;
        if (error.about === 'missing table') throw error;
        if (this.takePrecaution(error)) continue;
        if (approach === 'whole') approach = 'by trial';
        else return (await this.ledger.committed(delivery)) ?? Promise.reject(error);
      }
    }
  }

  /** Takes the cheapest step left that may avoid this error in the batches to come. Says whether there was one. */
  private takePrecaution({ about }: DatabaseError): boolean {
    const { state } = this;
    const duplicate = about === 'duplicate key';
    const mayClash = duplicate && state.tables.some((table) => uniqueProbes(state.dialect, table).length > 0);
    if (mayClash && !state.clashing) [state.wary, state.clashing, this.calm] = [true, true, 0];
    else if (duplicate && state.optimistic) state.optimistic = false;
    else if (!state.wary) [state.wary, this.calm] = [true, 0];
    else return false;
    return true;
  }

  private async keysWereAdded(): Promise<boolean> {
    const bare = (): number => this.state.tables.filter(({ lateTable }) => lateTable).length;
    const before = bare();
    if (before > 0) await this.rebind();
    return bare() < before;
  }

  private async attempt(delivery: Delivery, encoder: RowEncoder, approach: Approach): Promise<Receipt> {
    const { state } = this;
    const caches = [...state.lookups.values()];
    let undoLookups: (() => void) | undefined;
    try {
      const receipt = await this.database.transaction(async (connection) => {
        const writer = new SpanWriter(state, connection, encoder, delivery);
        if (approach === 'early') {
          await writer.writeNew(delivery.all);
          await this.awaitTurn(delivery);
          if (!state.optimistic || state.wary) throw new StartOver();
        }
        undoLookups = this.lookupSavepoint();
        if (approach === 'by trial') await this.writeByTrial(connection, writer, delivery);
        else await writer.write(delivery.all, { newWritten: approach === 'early' });

        const receipt = delivery.receipt();
        for (const { lookup, rowsAdded } of caches) receipt.tables[lookup.table] = rowsAdded;
        await takeTurn(connection, state.dialect, 'commit');
        await this.claims.confirm(connection);
        await this.ledger.record(connection, delivery, receipt);
        return receipt;
      });
      for (const cache of caches) cache.commit();
      return receipt;
    } catch (error) {
      undoLookups?.();
      throw error;
    }
  }

  private async awaitTurn(delivery: Delivery): Promise<void> {
    const timer = new AbortController();
    const impatient = setTimeout(PATIENCE_MS, true, { signal: timer.signal }).catch(() => false);
    try {
      if (await Promise.race([delivery.awaitTurn(), impatient])) throw new StartOver();
    } finally {
      timer.abort();
    }
  }

  /** Halves the records until each one that the database refuses stands alone. The rest are written, in order. */
  private async writeByTrial(connection: Connection, writer: SpanWriter, delivery: Delivery): Promise<void> {
    const { server, checkAtOnce } = this.state.dialect;
    const undoAll = this.lookupSavepoint();
    // The hidden tables of an overwrite have few constraints of their own.
    const probing = this.ledger.staging;
    const trySpan = async (span: Span): Promise<void> => {
      const undoLookups = this.lookupSavepoint();
      if (server) await connection.query('SAVEPOINT trial');
      try {
        await writer.write(span, { probing });
        if (server) await connection.query('RELEASE SAVEPOINT trial');
        return;
      } catch (error) {
        const refused = error instanceof DatabaseError && hasKind(error, 'record');
        if (!refused && !(error instanceof StartOver)) throw error;
        if (server) {
          for (const step of ['ROLLBACK TO', 'RELEASE']) await connection.query(`${step} SAVEPOINT trial`);
          undoLookups();
        } else {
          for (const step of ['ROLLBACK', 'BEGIN']) await connection.query(step);
          undoAll();
          await writer.write({ first: delivery.all.first, end: span.first }, { probing });
        }
        if (!refused) return trySpan(span);
        if (span.end - span.first <= 1) return delivery.refuse(span.first, error);
      }
      const middle = (span.first + span.end) >> 1;
      await trySpan({ first: span.first, end: middle });
      await trySpan({ first: middle, end: span.end });
    };
    if (checkAtOnce) await connection.query(checkAtOnce);
    await trySpan(delivery.all);
  }

  private lookupSavepoint(): () => void {
    const undos = [...this.state.lookups.values()].map((cache) => cache.savepoint());
    return () => undos.forEach((undo) => undo());
  }
}

function isAboutRows(error: unknown): error is DatabaseError {
  return error instanceof DatabaseError && (error.kind === 'record' || error.about !== undefined);
}
