import { decodeRows } from '../../../core/copy-text.js';
import { cellIndex } from '../../../core/schema.js';
import type { Connection, Load } from '../../../db/connection.js';
import type { Dialect } from '../../../db/dialect.js';
import type { RowIds } from '../../row-ids.js';
import { type Delivery, Picked, type Selection, type Span } from '../../write-batch.js';
import { takeTurn } from '../ledger/system-tables.js';
import { type BoundTable, findColumn } from '../schema/bound-table.js';
import { screen } from '../validate/column-checks.js';
import {
  constraintProbes,
  immutableProbes,
  type Probe,
  referenceProbes,
  runProbe,
  uniqueProbes,
} from '../validate/constraint-checks.js';
import { takesRowsEarly } from './batch-overlap.js';
import type { LookupCache } from './lookups.js';
import { MergeWriter, type Rows } from './merge-writer.js';
import type { RowEncoder } from './row-encoder.js';
import { fillStage, insertOnConflict, insertRows, ORDINAL, storedAlready, updateThenInsert } from './staging.js';
import { keepIds, keyOf } from './stored-ids.js';

/** What a sink knows about its tables, and has learnt from the batches so far. */
export interface TargetState {
  dialect: Dialect;
  tables: BoundTable[];
  lookups: Map<string, LookupCache>;
  ids: RowIds;
  /** No key that was new to this run has turned out to be stored already. */
  optimistic: boolean;
  /** The database has refused rows lately, so it pays to look for them before writing. */
  wary: boolean;
  /** Some of those rows clashed in a unique index, which costs the most to look for. */
  clashing: boolean;
  /** Counts the rows that went to late tables. */
  lateRows: number;
  /** The batch before may be under way in another process. */
  shared: boolean;
}

/** Records were refused after rows of theirs were written: roll back, and write the rest again. */
export class StartOver extends Error {}

/** Writes the rows of some records of a delivery, inside a transaction that the caller owns. */
export class SpanWriter {
  /** The tables whose new rows `writeNew` has written. */
  private readonly writtenEarly = new Set<number>();

  constructor(
    private readonly state: TargetState,
    private readonly connection: Connection,
    private readonly encoder: RowEncoder,
    private readonly delivery: Delivery,
  ) {}

  /** Bulk-loads the rows that are certainly new. They depend on no other batch, so this may run beside one. */
  async writeNew(span: Span): Promise<void> {
    this.screen(span, Picked.Changed);
    const { tables } = this.state;
    for (const [index, table] of tables.entries()) {
      if (!takesRowsEarly(table, tables)) continue;
      await this.insert(index, span, Picked.New);
      this.writtenEarly.add(index);
    }
  }

  async write(span: Span, { newWritten = false, probing = true } = {}): Promise<void> {
    const { connection, delivery } = this;
    const { dialect, tables, lookups } = this.state;
    if (tables.some(isUnguarded)) await takeTurn(connection, dialect);
    const { pardons } = delivery;
    const probes = tables.map((table, index) => [
      ...referenceProbes(dialect, table, tables),
      ...immutableProbes(table),
      ...(probing ? this.constraintProbes(index, span) : []),
    ]);
    // A refusal brings back the repeats of its rows, which then need the same checks.
    for (let pick = Picked.Changed, refusals = -1; refusals < delivery.refusals; pick = Picked.Doubted) {
      refusals = delivery.refusals;
      this.screen(span, newWritten ? pick & Picked.Maybe : pick);
      if (newWritten && delivery.refusals > refusals) throw new StartOver();
      for (const cache of lookups.values()) {
        const unknown = cache.unknown(delivery, span, newWritten ? Picked.Doubted : pick);
        if (unknown.length > 0) await cache.resolve(connection, dialect, unknown);
      }
      const screened = delivery.refusals;
      for (const table of tables.keys()) await this.probe({ table, span, pick }, probes[table], 'before');
      if (delivery.pardons > pardons) throw new StartOver();
      if (delivery.refusals > screened && [...lookups.values()].some((cache) => cache.rowsAdded > 0))
        throw new StartOver();
    }

    const superseded = new Set<number>();
    for (const table of tables.keys()) {
      await this.keepIds(table, span);
      await this.clearReplaced(table, span, superseded);
    }
    for (const [index, table] of tables.entries()) {
      const own = table.schema.owner?.replace ? { ...span, except: superseded } : span;
      if (await this.probe({ table: index, span: own, pick: Picked.Changed }, probes[index], 'inline'))
        throw new StartOver();
      if (table.schema.merging) await this.merge(index, own);
      else await this.writeTable(index, own, this.writtenEarly.has(index));
    }
  }

  /** A table of identities is written with the table that it serves. */
  private async merge(index: number, span: Span): Promise<void> {
    const { dialect, tables } = this.state;
    const { name, identitiesOf } = tables[index].schema;
    if (identitiesOf !== undefined) return;
    const rowsOf = (table: number): Rows => {
      const selection = { table, span, pick: Picked.Changed };
      const { rows } = this.encoder.encode(
        this.delivery,
        { ...tables[table], lists: [] },
        selection,
        (record) => record,
      );
      const decoded = decodeRows(rows).map((cells) => ({ record: Number(cells.pop()), cells }));
      return { table: tables[table], schema: this.delivery.schema[table], rows: decoded };
    };
    const identities = tables.findIndex(({ schema }) => schema.identitiesOf === name);
    await new MergeWriter(this.connection, dialect, this.encoder.out).write(
      rowsOf(index),
      identities < 0 ? undefined : rowsOf(identities),
    );
  }

  private async writeTable(index: number, span: Span, newWritten: boolean): Promise<void> {
    const { state, connection } = this;
    const { dialect } = state;
    const table = state.tables[index];
    const { onConflict, lateTable, keyEnforced, sql } = table;
    if (onConflict === 'insert') return this.insert(index, span, newWritten ? Picked.Maybe : Picked.Changed);

    const trusted = newWritten || lateTable !== undefined || (state.optimistic && keyEnforced);
    if (trusted && !newWritten) await this.insert(index, span, Picked.New);
    const pick = trusted ? Picked.Maybe : Picked.Changed;
    if (lateTable) {
      const load = this.encode(index, span, pick, () => state.lateRows++);
      if (load.count > 0) await connection.bulk({ ...load, table: lateTable, columns: [...sql.columns, ORDINAL] });
      return;
    }

    const update = onConflict === 'update';
    // ON DUPLICATE KEY fires on any unique index, and would overwrite a row that has another key.
    if (connection.upsert && keyEnforced && table.stored.uniques.length === 1) {
      const load = this.encode(index, span, pick);
      if (load.count > 0) await connection.upsert(load, update ? sql.updatable : []);
      return;
    }
    let ordinal = 0;
    await this.staged(
      this.encode(index, span, pick, () => ordinal++),
      async (stage) => {
        if (keyEnforced && !connection.upsert) await connection.query(insertOnConflict(dialect, sql, stage, update));
        else await updateThenInsert(connection, dialect, sql, update);
      },
    );
  }

  private async keepIds(index: number, span: Span): Promise<void> {
    const table = this.state.tables[index];
    const firstIds = this.state.ids.of(this.delivery).get(table.schema.name);
    if (!firstIds || table.onConflict === 'insert') return;
    await this.staged(this.mayBeStored(index, span), (stage) =>
      keepIds(this.connection, this.delivery, table, span, stage, firstIds),
    );
  }

  /** The rows whose key the table may hold, with their records as ordinals. */
  private mayBeStored(index: number, span: Span): Load {
    const pick = this.state.optimistic && this.state.tables[index].keyEnforced ? Picked.Maybe : Picked.Changed;
    return this.encode(index, span, pick, (record) => record);
  }

  /** Deletes the rows that a new version of their owner replaces. Notes the records whose version does not win. */
  private async clearReplaced(index: number, span: Span, superseded: Set<number>): Promise<void> {
    const { tables, dialect } = this.state;
    const owner = tables[index];
    const owned = tables.filter(({ schema }) => schema.owner?.replace && schema.owner.table === owner.schema.name);
    if (owned.length === 0 || owner.onConflict === 'insert') return;

    await this.staged(this.mayBeStored(index, span), async (stage) => {
      const winner = new Map<string, number>();
      this.delivery.eachRow(index, span, Picked.Changed, (rows, row, record) => {
        const key = keyOf(rows, row, owner.sql.key.length);
        if (winner.has(key)) superseded.add(owner.onConflict === 'keep' ? record : winner.get(key)!);
        winner.set(key, record);
      });
      if (owner.onConflict === 'keep') {
        for (const record of await storedAlready(this.connection, owner.sql, stage)) superseded.add(Number(record));
        return;
      }
      for (const { schema, stored, sql } of owned.toReversed()) {
        const columns = schema.owner!.columns.map((name) => dialect.quote(findColumn(stored, name)!.name));
        const theirs = schema.owner!.ownerColumns.map((name) => owner.sql.columns[cellIndex(owner.schema, name)]);
        await this.connection.query(dialect.deleteMatching(sql.table, columns, stage, theirs));
      }
    });
  }

  private screen(span: Span, pick: Picked): void {
    this.state.tables.forEach(({ guards }, table) => screen(this.delivery, { table, span, pick }, guards));
  }

  /** Without refusals there is one reason to probe: the database never sees a version that a later one supersedes. */
  private constraintProbes(index: number, span: Span): Probe[] {
    const { dialect, tables, wary, clashing } = this.state;
    // Constraints judge a whole group, not the rows that go into it.
    if (tables[index].schema.merging) return [];
    const probes = [
      ...constraintProbes(dialect, tables[index], tables),
      ...(clashing ? uniqueProbes(dialect, tables[index]) : []),
    ];
    let needed = wary;
    if (!needed && probes.length > 0) this.delivery.eachRow(index, span, Picked.Maybe, () => (needed = true));
    return needed ? probes : [];
  }

  /** Refuses the records that the probes catch, and says whether there were any. */
  private async probe({ table, span, pick }: Selection, all: Probe[], when: Probe['when']): Promise<boolean> {
    const { delivery, connection } = this;
    const before = delivery.refusals;
    const probes = all.filter((probe) => probe.when === when);
    if (probes.length === 0) return false;
    await this.staged(
      this.encode(table, span, pick, (record) => record),
      async (stage) => {
        const caught: number[] = [];
        for (const probe of probes) {
          if (probe.rivalry && caught.length > 0) {
            await connection.query(`DELETE FROM ${stage} WHERE ${ORDINAL} IN (${caught.splice(0).join(', ')})`);
          }
          for (const { record, problem, rival } of await runProbe(connection, probe)) {
            delivery.refuse(record, problem, rival);
            caught.push(record);
          }
        }
      },
    );
    return delivery.refusals > before;
  }

  private encode(table: number, span: Span, pick: Picked, ordinal?: (record: number) => number): Load {
    return this.encoder.encode(this.delivery, this.state.tables[table], { table, span, pick }, ordinal);
  }

  private insert(table: number, span: Span, pick: Picked): Promise<void> {
    const { dialect, tables } = this.state;
    return insertRows(this.connection, dialect, this.encode(table, span, pick), tables[table].stored);
  }

  private async staged(load: Load, work: (stage: string) => Promise<void>): Promise<void> {
    if (load.count > 0) await work(await fillStage(this.connection, this.state.dialect, load));
  }
}

/** No unique index would stop two loads from both adding the same rows to this table, or from undoing a merge. */
function isUnguarded({ schema, onConflict, keyEnforced, lateTable }: BoundTable): boolean {
  return (
    schema.merging === true || schema.owner?.replace === true || (onConflict !== 'insert' && !keyEnforced && !lateTable)
  );
}
