import { decodeRows } from '../../../core/copy-text.js';
import { cellIndex } from '../../../core/schema.js';
import type { BulkRows, Connection } from '../../../db/connection.js';
import { type RecordRange, RowFilter, type WriteBatch } from '../../write-batch.js';
import { acquireWriteLock } from '../ledger/system-tables.js';
import { type BoundTable, findStoredColumn } from '../schema/bound-table.js';
import type { ConstraintCheck } from '../validate/constraint-checks.js';
import { allowsOverlappedInsert } from './batch-overlap.js';
import { type MergeRows, MergeWriter } from './merge-writer.js';
import { OpenRowWriter } from './open-row-writer.js';
import { RollbackAndRetry } from './rollback-and-retry.js';
import { RowChecker } from './row-checker.js';
import type { RowEncoder } from './row-encoder.js';
import { parentsFirst, type SelfReference, selfReferencesOf } from './self-references.js';
import {
  fillStage,
  insertOnConflict,
  insertRows,
  needsStage,
  ORDINAL,
  storedOrdinals,
  updateThenInsert,
  writeStaged,
} from './stage-tables.js';
import { keyOf, reuseStoredIds } from './stored-ids.js';
import type { TargetState } from './target-state.js';

/** The rows that each step of a checking pass looks at. */
interface CheckPass {
  values: RowFilter;
  lookups: RowFilter;
  constraints: RowFilter;
}

const FIRST_PASS: CheckPass = {
  values: RowFilter.Changed | RowFilter.OfParts,
  lookups: RowFilter.Changed,
  constraints: RowFilter.Changed,
};
/** The overlapped insert has checked the values of the new rows, and began only once all look-up names had ids. */
const FIRST_PASS_AFTER_OVERLAP: CheckPass = {
  values: RowFilter.Maybe | RowFilter.OfParts,
  lookups: RowFilter.Unconfirmed,
  constraints: RowFilter.Changed,
};
const LATER_PASS: CheckPass = {
  values: RowFilter.Unconfirmed,
  lookups: RowFilter.Unconfirmed,
  constraints: RowFilter.Unconfirmed,
};

/** Writes the rows of a range of a batch's records to their tables, inside a transaction that the caller owns. */
export class TableWriter {
  private readonly checker: RowChecker;
  private readonly openRows: OpenRowWriter;
  /** The indexes of the tables whose new rows `insertOverlapped` has written. */
  private readonly overlappedTables = new Set<number>();

  constructor(
    private readonly state: TargetState,
    private readonly connection: Connection,
    private readonly encoder: RowEncoder,
    private readonly batch: WriteBatch,
  ) {
    this.checker = new RowChecker(state, connection, encoder, batch);
    this.openRows = new OpenRowWriter(state, connection, encoder, batch);
  }

  /** Bulk-loads the new rows that depend on no other batch. It may run while the previous batch is still open. */
  async insertOverlapped(range: RecordRange): Promise<void> {
    this.checker.checkValues(range, RowFilter.Changed);
    const { tables } = this.state;
    for (const [index, table] of tables.entries()) {
      if (!allowsOverlappedInsert(table, tables)) continue;
      await this.insert(index, range, RowFilter.New);
      this.overlappedTables.add(index);
    }
  }

  /**
   * Checks and writes the rows. `afterOverlap` says that `insertOverlapped` has run in this transaction.
   * Throws RollbackAndRetry if a record is refused after some of its rows may have been written.
   */
  async write(range: RecordRange, { afterOverlap = false, precheck = true } = {}): Promise<void> {
    const { dialect, tables } = this.state;
    if (tables.some(needsWriteLock)) await acquireWriteLock(this.connection, dialect);
    const checks = this.checker.planChecks(range, precheck);

    // Deduplication marks a row as a repeat of one that an earlier record brought. If that record is refused, the
    // repeat must be written after all, and needs the same checks. So passes go on until one refuses nothing.
    let pass = afterOverlap ? FIRST_PASS_AFTER_OVERLAP : FIRST_PASS;
    while (await this.runCheckPass(range, pass, checks, afterOverlap)) pass = LATER_PASS;

    const superseded = new Set<number>();
    for (const index of tables.keys()) {
      await this.reuseIds(index, range);
      await this.deleteReplacedChildren(index, range, superseded);
    }
    for (const [index, { schema }] of tables.entries()) {
      const records = schema.owner?.replace ? { ...range, except: superseded } : range;
      const selection = { table: index, range: records, filter: RowFilter.Changed };
      await this.openRows.write(index, range);
      if (await this.checker.checkConstraints(selection, checks[index], 'inline')) throw new RollbackAndRetry();
      if (schema.merging) await this.merge(index, records);
      else await this.writeTable(index, records);
    }
  }

  /** Writes what even a refused record must have: the rows that later records refer to. */
  async writeRefused(range: RecordRange): Promise<void> {
    for (const index of this.state.tables.keys()) await this.openRows.write(index, range);
  }

  /** Checks values, resolves look-up names, and checks constraints. Returns whether any record was refused. */
  private async runCheckPass(
    range: RecordRange,
    pass: CheckPass,
    checks: ConstraintCheck[][],
    afterOverlap: boolean,
  ): Promise<boolean> {
    const { batch, checker } = this;
    const { dialect, tables, lookups } = this.state;
    const { refusalCount: refusalsBefore, reinstatedCount: reinstatedBefore } = batch;

    checker.checkValues(range, pass.values);
    const failedValues = batch.refusalCount > refusalsBefore;
    // The refused record's new rows are written already.
    if (failedValues && afterOverlap) throw new RollbackAndRetry();

    for (const cache of lookups.values()) {
      const names = cache.unknownNames(batch, range, pass.lookups);
      if (names.length > 0) await cache.resolve(this.connection, dialect, names);
    }

    let failedConstraints = false;
    for (const table of tables.keys()) {
      const selection = { table, range, filter: pass.constraints };
      if (await checker.checkConstraints(selection, checks[table], 'before')) failedConstraints = true;
    }
    // A reinstated record has missed the checks that ran while it was refused.
    if (batch.reinstatedCount > reinstatedBefore) throw new RollbackAndRetry();
    // The refused record's new rows are written already, or a look-up table may have gained a name for that record.
    const addedLookupRows = [...lookups.values()].some((cache) => cache.rowsAdded > 0);
    if (failedConstraints && (afterOverlap || addedLookupRows)) throw new RollbackAndRetry();
    return failedValues || failedConstraints;
  }

  /** A table of identities is skipped here, because it is written together with its merging table. */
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

  /** Rows with new keys take the bulk path where that is safe. The other rows are upserted. */
  private async writeTable(index: number, range: RecordRange): Promise<void> {
    const { onConflict, pendingUpserts } = this.state.tables[index];
    const newRowsAreWritten = this.overlappedTables.has(index);
    if (onConflict === 'insert')
      return this.insert(index, range, newRowsAreWritten ? RowFilter.Maybe : RowFilter.Changed);

    if (newRowsAreWritten) return this.upsert(index, range, RowFilter.Maybe);
    // A new row may refer to one whose key is only maybe new, so both must go in one statement.
    if (pendingUpserts === undefined && (!this.assumesNewKeysAbsent(index) || this.selfReferences(index).length > 0))
      return this.upsert(index, range, RowFilter.Changed);
    await this.insert(index, range, RowFilter.New);
    await this.upsert(index, range, RowFilter.Maybe);
  }

  /** A key that is new to this run is assumed to be absent, provided that a unique index would catch a wrong guess. */
  private assumesNewKeysAbsent(index: number): boolean {
    return this.state.strategy.insertsNewKeys && this.state.tables[index].keyEnforced;
  }

  private async upsert(index: number, range: RecordRange, filter: RowFilter): Promise<void> {
    const { state, connection } = this;
    const { onConflict, pendingUpserts, keyEnforced, sql, stored } = state.tables[index];
    if (pendingUpserts) {
      const rows = this.encode(index, range, filter, () => state.nextPendingOrdinal++);
      if (rows.count > 0) await connection.bulk({ ...rows, table: pendingUpserts, columns: [...sql.columns, ORDINAL] });
      return;
    }

    const update = onConflict === 'update';
    // ON DUPLICATE KEY fires on any unique index, and would overwrite a row that has another key.
    if (connection.upsert && keyEnforced && stored.uniques.length === 1 && !needsStage(stored, sql.generated)) {
      const rows = this.encodeInOrder(index, range, filter);
      if (rows.count > 0) await connection.upsert(rows, update ? sql.updatable : []);
      return;
    }

    const stage = await this.stage(this.encodeInOrder(index, range, filter, { numbered: true }));
    if (stage === undefined) return;
    if (keyEnforced && !connection.upsert)
      await writeStaged(connection, stored, insertOnConflict(state.dialect, sql, stage, update));
    else await updateThenInsert(connection, state.dialect, state.tables[index], update);
  }

  private async reuseIds(index: number, range: RecordRange): Promise<void> {
    const table = this.state.tables[index];
    const firstIds = this.state.ids.of(this.batch).firstIds.get(table.schema.name);
    if (!firstIds || table.onConflict === 'insert') return;
    const stage = await this.stagePossiblyStored(index, range);
    if (stage !== undefined) await reuseStoredIds(this.connection, this.batch, table, range, stage, firstIds);
  }

  /**
   * Deletes the stored child rows that new versions of this table's rows replace. Adds to `superseded` the records
   * whose version of a key loses to another version, so that their child rows are not written.
   */
  private async deleteReplacedChildren(index: number, range: RecordRange, superseded: Set<number>): Promise<void> {
    const { tables, dialect } = this.state;
    const owner = tables[index];
    const children = tables.filter(({ schema }) => schema.owner?.replace && schema.owner.table === owner.schema.name);
    if (children.length === 0 || owner.onConflict === 'insert') return;
    const stage = await this.stagePossiblyStored(index, range);
    if (stage === undefined) return;

    const keepsFirst = owner.onConflict === 'keep';
    const latestRecords = new Map<string, number>();
    this.batch.eachRow(index, range, RowFilter.Changed, (rows, row, record) => {
      const key = keyOf(rows, row, owner.sql.key.length);
      const earlier = latestRecords.get(key);
      if (earlier !== undefined) superseded.add(keepsFirst ? record : earlier);
      latestRecords.set(key, record);
    });
    if (keepsFirst) {
      for (const record of await storedOrdinals(this.connection, owner.sql, stage)) superseded.add(Number(record));
      return;
    }
    for (const { schema, stored, sql } of children.toReversed()) {
      const columns = schema.owner!.columns.map((name) => dialect.quote(findStoredColumn(stored, name)!.name));
      const cells = schema.owner!.ownerColumns.map((name) => cellIndex(owner.schema, name));
      const ownerColumns = cells.map((cell) => owner.sql.columns[cell]);
      // A table of rescued data has text where the user's table has a type such as uuid.
      const values = cells.map((cell, at) => {
        const { type, reference } = schema.columns[cellIndex(schema, schema.owner!.columns[at])];
        const name = ownerColumns[at];
        return type === 'text' && !reference ? `${dialect.readAsText(name, owner.cells[cell])} AS ${name}` : name;
      });
      const source = values.join() === ownerColumns.join() ? stage : `(SELECT ${values.join(', ')} FROM ${stage})`;
      await this.connection.query(dialect.deleteMatching(sql.table, columns, source, ownerColumns));
    }
  }

  /** Stages the rows whose key the table may hold already, with their record numbers as ordinals. */
  private stagePossiblyStored(index: number, range: RecordRange): Promise<string | undefined> {
    const filter = this.assumesNewKeysAbsent(index) ? RowFilter.Maybe : RowFilter.Changed;
    return this.stage(this.encode(index, range, filter, (record) => record));
  }

  /** Returns the name of the stage that now holds the rows, or undefined if there are no rows. */
  private async stage(rows: BulkRows): Promise<string | undefined> {
    return rows.count > 0 ? fillStage(this.connection, this.state.dialect, rows) : undefined;
  }

  private insert(table: number, range: RecordRange, filter: RowFilter): Promise<void> {
    const { dialect, tables } = this.state;
    return insertRows(this.connection, dialect, this.encodeInOrder(table, range, filter), tables[table].stored);
  }

  /** The rows in the order in which the database can take them. `numbered` adds their places as ordinals. */
  private encodeInOrder(table: number, range: RecordRange, filter: RowFilter, { numbered = false } = {}): BulkRows {
    const links = this.state.dialect.checksEachRow ? this.selfReferences(table) : [];
    if (links.length > 0)
      return parentsFirst(this.encode(table, range, filter), this.state.tables[table], links, numbered);
    let ordinal = 0;
    return this.encode(table, range, filter, numbered ? () => ordinal++ : undefined);
  }

  /** The foreign keys of a table to itself. They cost nothing until the database has refused a row. */
  private selfReferences(table: number): SelfReference[] {
    return this.state.strategy.prechecksConstraints ? selfReferencesOf(this.state.tables[table]) : [];
  }

  private encode(table: number, range: RecordRange, filter: RowFilter, ordinal?: (record: number) => number): BulkRows {
    return this.encoder.encode(this.batch, this.state.tables[table], { table, range, filter }, ordinal);
  }
}

/** No unique index would stop two loads from both adding the same rows to this table, or from undoing a merge. */
function needsWriteLock({ schema, onConflict, keyEnforced, pendingUpserts }: BoundTable): boolean {
  return (
    schema.merging === true ||
    schema.owner?.replace === true ||
    (onConflict !== 'insert' && !keyEnforced && !pendingUpserts)
  );
}
