import { cellEnd, cellStart, isNullCell } from '../../../core/copy-text.js';
import { EtlError } from '../../../core/errors.js';
import { Interner } from '../../../core/interner.js';
import type { Lookup } from '../../../core/schema.js';
import type { Connection } from '../../../db/connection.js';
import type { Dialect } from '../../../db/dialect.js';
import { type RecordRange, type RowFilter, rowStart, type WriteBatch } from '../../write-batch.js';
import { acquireWriteLock } from '../ledger/system-tables.js';
import {
  fillStage,
  insertFrom,
  matching,
  ORDINAL,
  stageWithout,
  storedOrdinals,
  supersededOrdinals,
} from './stage-tables.js';

/** Past this many names the cache is emptied, so that memory stays flat. */
const MAX_NAMES = 200_000;

/** Caches the ids of the names in one look-up table. A name is interned as an escaped cell, and known by its number. */
export class LookupCache {
  names = new Interner();
  /** By the number of the name. */
  ids: (Buffer | undefined)[] = [];
  /** The names that the open transaction has resolved. A rollback forgets their ids. */
  private uncommitted: number[] = [];
  private added = 0;

  constructor(readonly lookup: Lookup) {}

  /** How many rows the open transaction has added to the look-up table. */
  get rowsAdded(): number {
    return this.added;
  }

  get hasUncommittedIds(): boolean {
    return this.uncommitted.length > 0;
  }

  /** Call it only while no batch is being written. */
  trim(): void {
    if (this.ids.length <= MAX_NAMES) return;
    this.names = new Interner();
    this.ids = [];
  }

  /** The numbers of the names in the selected rows that have no id in the cache. */
  unknownNames(batch: WriteBatch, range: RecordRange, filter: RowFilter): number[] {
    const missing = new Set<number>();
    batch.schema.forEach(({ columns }, table) => {
      columns.forEach(({ lookup }, cell) => {
        if (lookup?.table !== this.lookup.table) return;
        batch.eachRow(table, range, filter, (rows, row) => {
          const start = cellStart(rows.bytes, rowStart(rows, row), cell);
          if (isNullCell(rows.bytes, start)) return;
          const name = this.names.intern(rows.bytes, start, cellEnd(rows.bytes, start));
          if (this.ids[name] === undefined) missing.add(name);
        });
      });
    });
    return [...missing];
  }

  /** Fetches the names' ids, inserting names that the table lacks. A name with several rows gets the lowest id. */
  async resolve(connection: Connection, dialect: Dialect, missing: number[]): Promise<void> {
    const table = dialect.quote(this.lookup.table);
    const column = dialect.quote(this.lookup.column);
    const id = dialect.quote(this.lookup.id);
    const rows = Buffer.from(missing.map((name, ordinal) => `${this.names.texts[name]}\t${ordinal}\n`).join(''));
    await acquireWriteLock(connection, dialect);
    const stage = await fillStage(connection, dialect, { table, columns: [column], rows, count: missing.length });
    // Names that differ here may be equal under the column's collation.
    const repeats = await supersededOrdinals(connection, dialect, stage, [column], false);
    const skipped = new Set([...repeats, ...(await storedOrdinals(connection, { table, key: [column] }, stage))]);
    const added = missing.length - skipped.size;
    if (added > 0)
      await connection.query(insertFrom(dialect, { table, columns: [column] }, stageWithout(stage, [...skipped])));

    const found = await connection.query(
      `SELECT s.${ORDINAL}, MIN(t.${id}) AS id FROM ${stage} s JOIN ${table} t ON ${matching([column])} GROUP BY s.${ORDINAL}`,
    );
    if (found.length < missing.length || found.some((row) => row.id === null)) {
      throw new EtlError('ETL_SCHEMA', `${this.lookup.table}.${this.lookup.id} is not filled in for new rows.`, {
        hint: 'A look-up table needs an id that the database counts up.',
      });
    }
    for (const row of found) this.ids[missing[Number(row[ORDINAL])]] = Buffer.from(row.id!);
    this.uncommitted = this.uncommitted.concat(missing);
    this.added += added;
  }

  /** Returns a function that takes the cache back to its present state, to call after a rollback. */
  savepoint(): () => void {
    const { added } = this;
    const uncommittedCount = this.uncommitted.length;
    return () => {
      for (const name of this.uncommitted.splice(uncommittedCount)) this.ids[name] = undefined;
      this.added = added;
    };
  }

  commit(): void {
    this.uncommitted = [];
    this.added = 0;
  }
}

/** Returns a function that takes all the caches back to their present state. */
export function lookupSavepoint(lookups: Map<string, LookupCache>): () => void {
  const undos = [...lookups.values()].map((cache) => cache.savepoint());
  return () => undos.forEach((undo) => undo());
}
