import { decodeRows } from '../../../core/copy-text.js';
import { cellIndex } from '../../../core/schema.js';
import type { BulkRows, Connection } from '../../../db/connection.js';
import type { Dialect } from '../../../db/dialect.js';
import type { RowIds } from '../../row-ids.js';
import { type RecordRange, RowFilter, type RowSelection, type WriteBatch } from '../../write-batch.js';
import { acquireWriteLock } from '../ledger/system-tables.js';
import { type BoundTable, findStoredColumn } from '../schema/bound-table.js';
import { checkColumns } from '../validate/column-checks.js';
import {
  type ConstraintCheck,
  constraintChecks,
  findViolations,
  immutableChecks,
  referenceChecks,
  uniqueChecks,
} from '../validate/constraint-checks.js';
import { allowsOverlappedInsert } from './batch-overlap.js';
import type { LookupCache } from './lookups.js';
import { type MergeRows, MergeWriter } from './merge-writer.js';
import type { RowEncoder } from './row-encoder.js';
import { fillStage, insertOnConflict, insertRows, ORDINAL, storedOrdinals, updateThenInsert } from './staging.js';
import { reuseStoredIds, keyOf } from './stored-ids.js';

/** What a sink knows about its tables, and has learnt from the batches so far. */
export interface TargetState {
  dialect: Dialect;
  tables: BoundTable[];
  lookups: Map<string, LookupCache>;
  ids: RowIds;
  /** No key that was new to this run has turned out to be stored already. */
  optimistic: boolean;
  /** The database has refused rows lately, so it pays to look for them before writing. */
  precheckConstraints: boolean;
  /** Some of those rows clashed in a unique index, which costs the most to look for. */
  precheckUniques: boolean;
  /** Counts the rows that went to late tables. */
  pendingRows: number;
  /** The batch before may be under way in another process. */
  shared: boolean;
}

/** Records were refused after rows of theirs were written: roll back, and write the rest again. */
export class RollbackAndRetry extends Error {}

/** Writes the rows of some records of a delivery, inside a transaction that the caller owns. */
export class TableWriter {
  /** The tables whose new rows `writeNew` has written. */
  private readonly writtenEarly = new Set<number>();

  constructor(
    private readonly state: TargetState,
    private readonly connection: Connection,
    private readonly encoder: RowEncoder,
    private readonly batch: WriteBatch,
  ) {}

  /** Bulk-loads the rows that are certainly new. They depend on no other batch, so this may run beside one. */
  async writeNew(range: RecordRange): Promise<void> {
    this.screen(range, RowFilter.Changed);
    const { tables } = this.state;
    for (const [index, table] of tables.entries()) {
      if (!allowsOverlappedInsert(table, tables)) continue;
      await this.insert(index, range, RowFilter.New);
      this.writtenEarly.add(index);
    }
  }

  async write(range: RecordRange, { newWritten = false, prechecking = true } = {}): Promise<void> {
    const { connection, batch } = this;
    const { dialect, tables, lookups } = this.state;
    if (tables.some(isUnguarded)) await acquireWriteLock(connection, dialect);
    const { reinstated } = batch;
    const checks = tables.map((table, index) => [
      ...referenceChecks(dialect, table, tables),
      ...immutableChecks(table),
      ...(prechecking ? this.constraintProbes(index, range) : []),
    ]);
    // A refusal brings back the repeats of its rows, which then need the same checks.
    for (let filter = RowFilter.Changed, refusals = -1; refusals < batch.refusals; filter = RowFilter.Unconfirmed) {
      refusals = batch.refusals;
      this.screen(range, newWritten ? filter & RowFilter.Maybe : filter);
      if (newWritten && batch.refusals > refusals) throw new RollbackAndRetry();
      for (const cache of lookups.values()) {
        const unknown = cache.unknown(batch, range, newWritten ? RowFilter.Unconfirmed : filter);
        if (unknown.length > 0) await cache.resolve(connection, dialect, unknown);
      }
      const screened = batch.refusals;
      for (const table of tables.keys()) await this.check({ table, range, filter }, checks[table], 'before');
      if (batch.reinstated > reinstated) throw new RollbackAndRetry();
      if (batch.refusals > screened && [...lookups.values()].some((cache) => cache.rowsAdded > 0))
        throw new RollbackAndRetry();
    }

    const superseded = new Set<number>();
    for (const table of tables.keys()) {
      await this.reuseStoredIds(table, range);
      await this.clearReplaced(table, range, superseded);
    }
    for (const [index, table] of tables.entries()) {
      const own = table.schema.owner?.replace ? { ...range, except: superseded } : range;
      if (await this.check({ table: index, range: own, filter: RowFilter.Changed }, checks[index], 'inline'))
        throw new RollbackAndRetry();
      if (table.schema.merging) await this.merge(index, own);
      else await this.writeTable(index, own, this.writtenEarly.has(index));
    }
  }

  /** A table of identities is written with the table that it serves. */
  private async merge(index: number, range: RecordRange): Promise<void> {
    const { dialect, tables } = this.state;
    const { name, identitiesOf } = tables[index].schema;
    if (identitiesOf !== undefined) return;
    const rowsOf = (table: number): MergeRows => {
      const selection = { table, range, filter: RowFilter.Changed };
      const { rows } = this.encoder.encode(this.batch, { ...tables[table], lists: [] }, selection, (record) => record);
      const decoded = decodeRows(rows).map((cells) => ({ record: Number(cells.pop()), cells }));
      return { table: tables[table], schema: this.batch.schema[table], rows: decoded };
    };
    const identities = tables.findIndex(({ schema }) => schema.identitiesOf === name);
    await new MergeWriter(this.connection, dialect, this.encoder.out).write(
      rowsOf(index),
      identities < 0 ? undefined : rowsOf(identities),
    );
  }

  private async writeTable(index: number, range: RecordRange, newWritten: boolean): Promise<void> {
    const { state, connection } = this;
    const { dialect } = state;
    const table = state.tables[index];
    const { onConflict, pendingUpserts, keyEnforced, sql } = table;
    if (onConflict === 'insert') return this.insert(index, range, newWritten ? RowFilter.Maybe : RowFilter.Changed);

    const trusted = newWritten || pendingUpserts !== undefined || (state.optimistic && keyEnforced);
    if (trusted && !newWritten) await this.insert(index, range, RowFilter.New);
    const filter = trusted ? RowFilter.Maybe : RowFilter.Changed;
    if (pendingUpserts) {
      const load = this.encode(index, range, filter, () => state.pendingRows++);
      if (load.count > 0) await connection.bulk({ ...load, table: pendingUpserts, columns: [...sql.columns, ORDINAL] });
      return;
    }

    const update = onConflict === 'update';
    // ON DUPLICATE KEY fires on any unique index, and would overwrite a row that has another key.
    if (connection.upsert && keyEnforced && table.stored.uniques.length === 1) {
      const load = this.encode(index, range, filter);
      if (load.count > 0) await connection.upsert(load, update ? sql.updatable : []);
      return;
    }
    let ordinal = 0;
    await this.staged(
      this.encode(index, range, filter, () => ordinal++),
      async (stage) => {
        if (keyEnforced && !connection.upsert) await connection.query(insertOnConflict(dialect, sql, stage, update));
        else await updateThenInsert(connection, dialect, sql, update);
      },
    );
  }

  private async reuseStoredIds(index: number, range: RecordRange): Promise<void> {
    const table = this.state.tables[index];
    const firstIds = this.state.ids.of(this.batch).get(table.schema.name);
    if (!firstIds || table.onConflict === 'insert') return;
    await this.staged(this.mayBeStored(index, range), (stage) =>
      reuseStoredIds(this.connection, this.batch, table, range, stage, firstIds),
    );
  }

  /** The rows whose key the table may hold, with their records as ordinals. */
  private mayBeStored(index: number, range: RecordRange): BulkRows {
    const filter = this.state.optimistic && this.state.tables[index].keyEnforced ? RowFilter.Maybe : RowFilter.Changed;
    return this.encode(index, range, filter, (record) => record);
  }

  /** Deletes the rows that a new version of their owner replaces. Notes the records whose version does not win. */
  private async clearReplaced(index: number, range: RecordRange, superseded: Set<number>): Promise<void> {
    const { tables, dialect } = this.state;
    const owner = tables[index];
    const owned = tables.filter(({ schema }) => schema.owner?.replace && schema.owner.table === owner.schema.name);
    if (owned.length === 0 || owner.onConflict === 'insert') return;

    await this.staged(this.mayBeStored(index, range), async (stage) => {
      const winner = new Map<string, number>();
      this.batch.eachRow(index, range, RowFilter.Changed, (rows, row, record) => {
        const key = keyOf(rows, row, owner.sql.key.length);
        if (winner.has(key)) superseded.add(owner.onConflict === 'keep' ? record : winner.get(key)!);
        winner.set(key, record);
      });
      if (owner.onConflict === 'keep') {
        for (const record of await storedOrdinals(this.connection, owner.sql, stage)) superseded.add(Number(record));
        return;
      }
      for (const { schema, stored, sql } of owned.toReversed()) {
        const columns = schema.owner!.columns.map((name) => dialect.quote(findStoredColumn(stored, name)!.name));
        const theirs = schema.owner!.ownerColumns.map((name) => owner.sql.columns[cellIndex(owner.schema, name)]);
        await this.connection.query(dialect.deleteMatching(sql.table, columns, stage, theirs));
      }
    });
  }

  private screen(range: RecordRange, filter: RowFilter): void {
    this.state.tables.forEach(({ columnChecks }, table) =>
      checkColumns(this.batch, { table, range, filter }, columnChecks),
    );
  }

  /** Without refusals there is one reason to probe: the database never sees a version that a later one supersedes. */
  private constraintProbes(index: number, range: RecordRange): ConstraintCheck[] {
    const { dialect, tables, precheckConstraints, precheckUniques } = this.state;
    // Constraints judge a whole group, not the rows that go into it.
    if (tables[index].schema.merging) return [];
    const checks = [
      ...constraintChecks(dialect, tables[index], tables),
      ...(precheckUniques ? uniqueChecks(dialect, tables[index]) : []),
    ];
    let needed = precheckConstraints;
    if (!needed && checks.length > 0) this.batch.eachRow(index, range, RowFilter.Maybe, () => (needed = true));
    return needed ? checks : [];
  }

  /** Refuses the records that the probes catch, and says whether there were any. */
  private async check(
    { table, range, filter }: RowSelection,
    all: ConstraintCheck[],
    when: ConstraintCheck['when'],
  ): Promise<boolean> {
    const { batch, connection } = this;
    const before = batch.refusals;
    const checks = all.filter((check) => check.when === when);
    if (checks.length === 0) return false;
    await this.staged(
      this.encode(table, range, filter, (record) => record),
      async (stage) => {
        const caught: number[] = [];
        for (const check of checks) {
          if (check.rivalry && caught.length > 0) {
            await connection.query(`DELETE FROM ${stage} WHERE ${ORDINAL} IN (${caught.splice(0).join(', ')})`);
          }
          for (const { record, problem, rival } of await findViolations(connection, check)) {
            batch.refuse(record, problem, rival);
            caught.push(record);
          }
        }
      },
    );
    return batch.refusals > before;
  }

  private encode(table: number, range: RecordRange, filter: RowFilter, ordinal?: (record: number) => number): BulkRows {
    return this.encoder.encode(this.batch, this.state.tables[table], { table, range, filter }, ordinal);
  }

  private insert(table: number, range: RecordRange, filter: RowFilter): Promise<void> {
    const { dialect, tables } = this.state;
    return insertRows(this.connection, dialect, this.encode(table, range, filter), tables[table].stored);
  }

  private async staged(load: BulkRows, work: (stage: string) => Promise<void>): Promise<void> {
    if (load.count > 0) await work(await fillStage(this.connection, this.state.dialect, load));
  }
}

/** No unique index would stop two loads from both adding the same rows to this table, or from undoing a merge. */
function isUnguarded({ schema, onConflict, keyEnforced, pendingUpserts }: BoundTable): boolean {
  return (
    schema.merging === true ||
    schema.owner?.replace === true ||
    (onConflict !== 'insert' && !keyEnforced && !pendingUpserts)
  );
}
