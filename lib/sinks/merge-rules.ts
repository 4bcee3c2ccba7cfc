/**
 * Merges the rows of one key into one row.
 * Rows are merged one at a time, so the batch size cannot affect the result.
 */
import Big from 'big.js';
import type { Cell } from '../core/copy-text.js';
import { plainDecimal } from '../core/decimal.js';
import { parseList } from '../core/lists.js';
import type { ColumnSchema, ColumnType, MergeRule, TableSchema } from '../core/schema.js';

/** A cell, or the items of a list. */
type Field = Cell | Cell[];

/** Up to this length, searching a list is faster than making a set of it. */
const SHORT_LIST = 16;

/** One row of a merging table, while input rows are merged into it. */
export class MergeGroup {
  /** Empty until the first row. */
  fields: Field[] = [];
  /** The cells that differ from the stored row. */
  readonly changed = new Set<number>();
  /** By cell, the items of each `distinct` list that is longer than `SHORT_LIST`. */
  private readonly sets: (Set<Cell> | undefined)[] = [];

  /** `stored` is the row that the target holds. */
  constructor(
    private readonly table: TableSchema,
    readonly stored: Cell[] | undefined,
  ) {
    if (stored) this.fields = table.columns.map((column, cell) => readField(column, stored[cell]));
  }

  add(row: Cell[]): void {
    const { columns, key, keep } = this.table;
    const isFirst = this.fields.length === 0;
    for (let cell = isFirst ? 0 : key.length; cell < columns.length; cell++) {
      const column = columns[cell];
      const field = readField(column, row[cell]);
      if (column.merge === 'distinct') this.addItems(cell, field as Cell[]);
      else this.set(cell, isFirst ? field : fold(column.merge ?? keep, column.type, this.fields[cell], field));
    }
  }

  /** Subtracts what an earlier row added to the counts and sums. */
  subtract(amounts: Record<string, Cell>): void {
    this.table.columns.forEach(({ name, type }, cell) => {
      const amount = Object.hasOwn(amounts, name) ? amounts[name] : null;
      if (amount === null || this.fields.length === 0) return;
      this.set(cell, fold('sum', type, this.fields[cell], amount.startsWith('-') ? amount.slice(1) : `-${amount}`));
    });
  }

  private set(cell: number, field: Field): void {
    const old = this.fields[cell];
    const isSame = old === field || (Array.isArray(field) && JSON.stringify(old) === JSON.stringify(field));
    if (!isSame) this.changed.add(cell);
    this.fields[cell] = field;
  }

  private addItems(cell: number, more: Cell[]): void {
    this.fields[cell] ??= [];
    const items = this.fields[cell] as Cell[];
    for (const item of more) {
      if (items.length > SHORT_LIST) this.sets[cell] ??= new Set(items);
      const set = this.sets[cell];
      if (set ? set.has(item) : items.includes(item)) continue;
      set?.add(item);
      items.push(item);
      this.changed.add(cell);
    }
  }
}

function fold(rule: Exclude<MergeRule, 'distinct'>, type: ColumnType, current: Field, next: Field): Field {
  if (rule === 'first' || rule === 'last') return rule === 'first' ? current : next;
  if (rule === 'firstNonNull')
    return current === null || (Array.isArray(current) && current.length === 0) ? next : current;
  if (current === null || next === null) return current ?? next;
  if (rule === 'sum' || rule === 'count') return sum(type, current as string, next as string);
  const order = compare(type, next as string, current as string);
  const replaces = rule === 'min' ? order < 0 : order > 0;
  return replaces ? next : current;
}

/** Integers and decimals are added exactly. The result has no exponent and no trailing zeros. */
function sum(type: ColumnType, a: string, b: string): string {
  return type === 'float' ? String(Number(a) + Number(b)) : Big(a).plus(b).toFixed();
}

/** Strings are ordered by their code points, whatever the collation of the target. */
function compare(type: ColumnType, a: string, b: string): number {
  if (type === 'float') return Number(a) - Number(b);
  if (type === 'integer' || type === 'bigint' || type === 'decimal') return Big(a).cmp(b);
  return Buffer.from(a).compare(Buffer.from(b));
}

function readField({ type, list }: ColumnSchema, cell: Cell): Field {
  if (cell === null || !list) return canonical(type, cell);
  const items = parseList(cell);
  return type === 'text' ? items : items.map((item) => canonical(type, item));
}

/** Spells each value in one way, whether the value comes from the input or from a database. */
function canonical(type: ColumnType, text: Cell): Cell {
  if (text === null) return null;
  if (type === 'boolean') return /^[t1]/.test(text) ? '1' : '0';
  if (type === 'float') return String(Number(text));
  // A list in MySQL's JSON type gives large and small numbers back with an exponent.
  if (type === 'decimal') return plainDecimal(text);
  return type === 'timestamp' ? withoutTrailingZeros(text.replace(/\+00$/, '')) : text;
}

function withoutTrailingZeros(text: string): string {
  return text.includes('.') ? text.replace(/\.?0*$/, '') : text;
}
