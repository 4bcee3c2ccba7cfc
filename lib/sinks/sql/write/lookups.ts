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
} from './staging.js';

/** Past this many names the cache starts afresh, so that memory stays flat. */
const MAX_NAMES = 200_000;

/** The ids of the names in one look-up table, as far as they are known. Names are kept as escaped cells. */
export class LookupCache {
  names = new Interner();
  ids: (Buffer | undefined)[] = [];
  /** The names that the open transaction found, and the rows that it added. A rollback takes them back. */
  private tentative: number[] = [];
  private added = 0;

  constructor(readonly lookup: Lookup) {}

  /** Call only between batches. */
  trim(): void {
    if (this.ids.length > MAX_NAMES) [this.names, this.ids] = [new Interner(), []];
  }

  /** The names in the span that have no id yet. */
  unknown(batch: WriteBatch, range: RecordRange, filter: RowFilter): number[] {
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

  get settled(): boolean {
    return this.tentative.length === 0;
  }

  /** Finds the rows for the names, and inserts those that are missing. Where a name has several, the lowest id serves. */
  async resolve(connection: Connection, dialect: Dialect, missing: number[]): Promise<void> {
    const [table, column, id] = [this.lookup.table, this.lookup.column, this.lookup.id].map(dialect.quote);
    const rows = Buffer.from(missing.map((name, ordinal) => `${this.names.texts[name]}\t${ordinal}\n`).join(''));
    await acquireWriteLock(connection, dialect);
    const stage = await fillStage(connection, dialect, { table, columns: [column], rows, count: missing.length });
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
    this.tentative = this.tentative.concat(missing);
    this.added += added;
  }

  /** A place to roll back to. Calling the result does that. */
  savepoint(): () => void {
    const { added, tentative } = { added: this.added, tentative: this.tentative.length };
    return () => {
      for (const name of this.tentative.splice(tentative)) this.ids[name] = undefined;
      this.added = added;
    };
  }

  get rowsAdded(): number {
    return this.added;
  }

  commit(): void {
    this.tentative = [];
    this.added = 0;
  }
}
