/** The rules by which the rows of one key fold into one. Rows fold one at a time, so batches leave no trace. */
import type { Cell } from '../core/copy-text.js';
import { plainDecimal } from '../core/decimal.js';
import { parseList } from '../core/lists.js';
import type { ColumnSchema, ColumnType, MergeRule, TableSchema } from '../core/schema.js';

/** A cell, or the items of a list. */
type Field = Cell | Cell[];

/** Up to this length, searching a list is faster than making a set of it. */
const SHORT_LIST = 16;

/** One row of a merging table, while rows fold into it. */
export class MergeGroup {
  /** Empty until the first row. */
  fields: Field[] = [];
  /** The cells that differ from the stored row. */
  readonly changed = new Set<number>();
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

  /** Takes back what a row added to the counts and sums. */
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
    const items = (this.fields[cell] ??= []) as Cell[];
    for (const item of more) {
      const set = items.length > SHORT_LIST ? (this.sets[cell] ??= new Set(items)) : undefined;
      if (set ? set.size === set.add(item).size : items.includes(item)) continue;
      items.push(item);
      this.changed.add(cell);
    }
  }
}

function fold(rule: Exclude<MergeRule, 'distinct'>, type: ColumnType, held: Field, next: Field): Field {
  if (rule === 'first' || rule === 'last') return rule === 'first' ? held : next;
  if (rule === 'firstNonNull') return held === null || (Array.isArray(held) && held.length === 0) ? next : held;
  if (held === null || next === null) return held ?? next;
  const [a, b] = [held as string, next as string];
  if (rule === 'sum' || rule === 'count') return type === 'float' ? String(Number(a) + Number(b)) : addExactly(a, b);
  return compare(type, b, a) === (rule === 'min' ? -1 : 1) ? b : a;
}

/** Texts go by their code points, whatever the collation of the target. */
function compare(type: ColumnType, a: string, b: string): number {
  if (type === 'float') return Math.sign(Number(a) - Number(b));
  if (type !== 'integer' && type !== 'bigint' && type !== 'decimal') return Buffer.from(a).compare(Buffer.from(b));
  const [x, y] = scaled(a, b);
  return x < y ? -1 : x > y ? 1 : 0;
}

/** Two decimals as whole numbers of their smallest place, and how many places that is. */
function scaled(a: string, b: string): [bigint, bigint, number] {
  const parts = [a, b].map((text) => text.split('.'));
  const places = Math.max(...parts.map(([, fraction = '']) => fraction.length));
  const [x, y] = parts.map(([whole, fraction = '']) => BigInt(whole + fraction.padEnd(places, '0')));
  return [x, y, places];
}

function addExactly(a: string, b: string): string {
  const [x, y, places] = scaled(a, b);
  const digits = String(x + y < 0n ? -(x + y) : x + y).padStart(places + 1, '0');
  const point = digits.length - places;
  return plainDecimal(`${x + y < 0n ? '-' : ''}${digits.slice(0, point)}.${digits.slice(point)}`);
}

function readField({ type, list }: ColumnSchema, cell: Cell): Field {
  if (cell === null || !list) return canonical(type, cell);
  const items = parseList(cell);
  return type === 'text' ? items : items.map((item) => canonical(type, item));
}

/** One text for each value, whether it comes from the input or from a database. */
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
