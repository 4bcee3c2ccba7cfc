import type { EncodedRows } from '../../../core/batch.js';
import { asBuffer, ByteWriter } from '../../../core/byte-writer.js';
import { type Cell, decodeRows, encodeCell } from '../../../core/copy-text.js';
import { quoteValue } from '../../../core/errors.js';
import type { ColumnSchema, TableSchema } from '../../../core/schema.js';
import { UTC_OFFSET } from '../../../core/spelling.js';
import type { WriteBatch } from '../../write-batch.js';
import type { RefusedChange } from '../schema/refused-changes.js';
import { narrowCell, type NarrowCell } from './narrow-cell.js';

/** What becomes of the cells of one column. */
interface CellPlan {
  /** Absent if the target lacks the column. */
  column?: ColumnSchema;
  narrow?: NarrowCell;
  /** Why a cell's record is rejected, if `narrow` has no value for it. */
  reason?(text: string): string;
}

/**
 * Fits batches to tables that the database has refused to change. It rewrites the rows for the tables as they are, and
 * finds the records that needed a change. It is slow, but lasts only until the next load, which forgets the changes.
 */
export class Narrowing {
  /** The tables as they are. */
  readonly schema: TableSchema[];
  private readonly plans: CellPlan[][];
  private readonly reasons = new WeakMap<WriteBatch, Map<number, string>>();

  constructor(
    private readonly wanted: TableSchema[],
    private readonly refused: RefusedChange[],
  ) {
    this.plans = wanted.map((table) => table.columns.map((column) => this.planFor(table, column)));
    this.schema = wanted.flatMap((table, index) =>
      this.refusalOf(table.name) ? [] : { ...table, columns: this.plans[index].flatMap(({ column }) => column ?? []) },
    );
  }

  /** Rewrites the batch at the first call. Returns the reason for each record that the tables cannot hold. */
  fit(batch: WriteBatch): Map<number, string> {
    if (this.reasons.has(batch)) return this.reasons.get(batch)!;
    const reasons = new Map<number, string>();
    batch.rewrite(this.schema, (tables, base) =>
      tables.flatMap((rows, index) => {
        const { name } = this.wanted[index];
        if (!this.plans[index].some(({ narrow }) => narrow)) return rows;
        const narrowed = narrowRows(rows, this.plans[index], (record, reason) => {
          if (base + record >= batch.all.first && !reasons.has(base + record)) reasons.set(base + record, reason);
        });
        return this.refusalOf(name) ? [] : narrowed;
      }),
    );
    this.reasons.set(batch, reasons);
    return reasons;
  }

  private refusalOf(table: string, column?: string): RefusedChange | undefined {
    return this.refused.find((change) => change.table === table && change.column === column);
  }

  private planFor({ name: table, backfill }: TableSchema, column: ColumnSchema): CellPlan {
    const absentTable = this.refusalOf(table);
    if (absentTable) {
      // The first occurrence of an element that starts to repeat still has its old columns.
      const isKept = backfill && (column.serial ?? backfill.sources.find(({ into }) => into === column.name));
      const isFirst = (text: string): boolean => backfill !== undefined && isPosition(column) && text === '0';
      return {
        narrow: (text) => (isKept || isFirst(text) ? null : undefined),
        reason: () => `the record needs the table ${table}, which cannot be created: ${absentTable.explanation}`,
      };
    }
    if (column.serial !== undefined && this.refusalOf(column.serial)) return { narrow: () => null };

    const change = this.refusalOf(table, column.name);
    if (!change) return { column };
    const { kept, explanation } = change;
    const name = `${table}.${column.name}`;
    if (kept) {
      return {
        column: kept.column,
        narrow: narrowCell(column, kept.column),
        reason: (text) =>
          `${quoteValue(text)} does not fit ${name}, which is ${kept.sqlType} and cannot be widened: ${explanation}`,
      };
    }
    // When the column is added, the stored rows get this value.
    const isOffset = this.wanted.some(
      (each) => each.name === table && each.columns.some(({ spelling }) => spelling?.offsetColumn === column.name),
    );
    const implied = isOffset ? UTC_OFFSET : column.isPosition ? '0' : column.sectionIn?.earlier;
    return {
      narrow: (text) => (text === implied ? null : undefined),
      reason: () => `the record needs the column ${name}, which cannot be added: ${explanation}`,
    };
  }
}

function isPosition(column: ColumnSchema): boolean {
  return column.name === '_index' || column.isPosition === true;
}

function narrowRows(
  rows: EncodedRows,
  plans: CellPlan[],
  refuse: (record: number, reason: string) => void,
): EncodedRows {
  const out = new ByteWriter();
  const decoded = decodeRows(asBuffer(rows.bytes).subarray(0, rows.ends.at(-1) ?? 0));
  const ends = Int32Array.from(decoded, (cells, row) => {
    const kept = plans.flatMap(({ column, narrow, reason }, index): Cell[] => {
      const text = cells[index];
      const cell = narrow && text !== null ? narrow(text) : text;
      if (cell === undefined) refuse(rows.records[row], reason!(text!));
      return column ? [cell ?? null] : [];
    });
    out.text(`${kept.map(encodeCell).join('\t')}\n`);
    return out.length;
  });
  // The encoder copies in words, and so reads past the last row.
  out.text('\0'.repeat(8));
  return { ...rows, bytes: out.view().subarray(0, ends.at(-1) ?? 0), ends };
}
