import { type Cell, decodeRows } from '../core/copy-text.js';
import { EtlError } from '../core/errors.js';
import { suggest } from '../core/suggest.js';
import type { RowPage } from '../db/row-pages.js';
import {
  isTemporal,
  isWhole,
  selectAsText,
  type Snapshot,
  type SourceColumn,
  type SourceTable,
} from '../db/snapshot.js';
import { ROW_ID } from '../db/stored-table.js';
import type { ExtractTableSpec } from './extract-file.js';

/** A table of the extract file, matched to the table in the source. */
export class ExtractedTable {
  readonly key: SourceColumn[];
  readonly cursor: SourceColumn | undefined;
  readonly notNull: SourceColumn[];
  /** The names of the columns to extract, in the order that they have at the destination. */
  readonly names: string[];
  /** The same columns in the order of a row's cells, as the engine has it: the key comes first. */
  readonly columns: SourceColumn[];
  /** The columns to page by: those of a unique index without NULLs, if they are all extracted. */
  private readonly order: SourceColumn[] | undefined;

  static async open(
    snapshot: Snapshot,
    spec: ExtractTableSpec,
    notify: (message: string) => void,
  ): Promise<ExtractedTable> {
    const sql = (spec.from ?? spec.name).split('.').map(snapshot.dialect.quote).join('.');
    const stored = await snapshot.describe(sql);
    const named = [spec.columns, spec.key, spec.cursor, spec.asText, spec.notNull].flat();
    const isNamed = (column: string): boolean => named.some((name) => name?.toLowerCase() === column.toLowerCase());
    const leftOut = stored.invisible.filter((column) => !isNamed(column) && column !== ROW_ID);
    if (leftOut.length > 0 && !spec.columns) {
      notify(`${spec.name}: invisible columns are left out unless they are listed in columns: ${leftOut.join(', ')}.`);
    }
    return new ExtractedTable(
      snapshot,
      spec,
      sql,
      await snapshot.columnsOf(sql, stored.invisible.filter(isNamed)),
      stored,
    );
  }

  private constructor(
    readonly snapshot: Snapshot,
    readonly spec: ExtractTableSpec,
    private readonly sql: string,
    declared: SourceColumn[],
    private readonly stored: SourceTable,
  ) {
    const texts = spec.asText.map((name) => this.find(declared, name));
    const all = declared.map((column) => (texts.includes(column) ? selectAsText(column) : column));
    const named = (names: string[]): SourceColumn[] => [...new Set(names.map((name) => this.find(all, name)))];
    const wanted = spec.columns ? named(spec.columns) : all;
    // An index may include an invisible column that is not read, and cannot be used then.
    const indexes = stored.indexes.filter(({ columns }) =>
      columns.every((part) => all.some(({ name }) => name === part)),
    );
    const primary = named(indexes.find((index) => index.primary)?.columns ?? []);
    const isFull = spec.strategy === 'full';

    // A full refresh needs no key, so it takes the primary key only if all its columns are extracted anyway.
    if (spec.key) this.key = named(spec.key);
    else if (isFull) this.key = primary.every((column) => wanted.includes(column)) ? primary : [];
    else if (primary.length === 0 && spec.strategy === 'id' && spec.cursor) this.key = named([spec.cursor]);
    else this.key = primary;
    if (!isFull) this.cursor = this.checkCursor(spec.cursor === undefined ? this.key : named([spec.cursor]));
    this.notNull = named(spec.notNull);
    const extracted = [...new Set([...wanted, ...this.key, ...(this.cursor ? [this.cursor] : [])])];
    this.names = extracted.map(({ name }) => name);
    const sameButForCase = this.names.find(
      (name, at) => this.names.findIndex((each) => each.toLowerCase() === name.toLowerCase()) < at,
    );
    if (sameButForCase)
      throw this.schemaError(
        `has another column whose name differs from "${sameButForCase}" only in case.`,
        'List just one in columns.',
      );
    this.columns = [...new Set([...this.key, ...extracted])];
    this.order = indexes
      .filter(({ unique, columns }) => unique && columns.every((name) => stored.notNull.includes(name)))
      .sort((a, b) => Number(b.primary) - Number(a.primary))
      .map(({ columns }) => named(columns))
      .find((parts) => parts.every((column) => column.seekable && extracted.includes(column)));
  }

  /** The source has a unique index that guarantees that no two rows have the same key. */
  get keyIsEnforced(): boolean {
    const key = this.key.map(({ name }) => name);
    return this.stored.indexes.some(({ unique, columns }) => unique && columns.every((name) => key.includes(name)));
  }

  mayBeNull({ name }: SourceColumn): boolean {
    return !this.stored.notNull.includes(name);
  }

  /**
   * The column's quoted name, qualified by its table, since ORDER BY would take a bare name for the selected
   * expression.
   */
  quote({ name }: SourceColumn): string {
    return `${this.sql}.${this.snapshot.dialect.quote(name)}`;
  }

  compare(column: SourceColumn, operator: string, value: string): string {
    return `${this.quote(column)} ${operator} ${this.snapshot.literal(value, column)}`;
  }

  /** The text after FROM, for the rows that match the file's `where` and these conditions. */
  where(...conditions: (string | undefined)[]): string {
    const all = [this.spec.where, ...conditions].filter((condition) => condition !== undefined);
    // The line feed ends any SQL comment in the condition.
    return all.length === 0 ? this.sql : `${this.sql} WHERE ${all.map((each) => `(${each}\n)`).join(' AND ')}`;
  }

  /**
   * Reads the rows in statements of `size` rows. `columns` are `this.columns`, adapted to the destination. Without a
   * unique index each statement would scan the table and might skip rows that tie, so a single statement reads all
   * rows.
   */
  async *pages(columns: SourceColumn[], range: string | undefined, size: number): AsyncGenerator<RowPage> {
    const { order, snapshot } = this;
    if (!order) return yield* snapshot.pages(columns, this.where(range));
    const limit = `ORDER BY ${order.map((column) => this.quote(column)).join(', ')} LIMIT ${size}`;
    let afterLastRow: string | undefined;
    for (;;) {
      let rows = 0;
      let lastRow: Cell[] | undefined;
      for await (const page of snapshot.pages(columns, `${this.where(range, afterLastRow)} ${limit}`)) {
        rows += page.ends.length;
        if (rows === size) [lastRow] = decodeRows(page.bytes.subarray(page.ends.at(-2)));
        yield page;
      }
      if (!lastRow) return;
      afterLastRow = this.after(order.map((column) => lastRow[this.columns.indexOf(column)]!));
    }
  }

  private after(values: string[]): string {
    const order = this.order!;
    return this.snapshot.rowsAfter(
      order.map((column) => this.quote(column)),
      order.map((column, index) => this.snapshot.literal(values[index], column)),
    );
  }

  private checkCursor(candidates: SourceColumn[]): SourceColumn {
    const [cursor] = candidates;
    const byId = this.spec.strategy === 'id';
    if (this.key.length === 0) {
      throw this.schemaError('has no primary key, which tells new rows from old ones.', 'Name its columns in key.');
    }
    if (candidates.length > 1)
      throw this.schemaError('has a key of several columns.', 'Name the one that rises in cursor.');
    if (byId ? isWhole(cursor) : isTemporal(cursor)) return cursor;
    throw this.schemaError(
      `has the cursor ${cursor.name}, which is ${cursor.kind} and not ${byId ? 'a whole number' : 'a date or a time'}.`,
      'Name another column in cursor, or change the strategy.',
    );
  }

  private find(columns: SourceColumn[], name: string): SourceColumn {
    const found =
      columns.find((column) => column.name === name) ??
      columns.find((column) => column.name.toLowerCase() === name.toLowerCase());
    if (found) return found;
    const names = columns.map((column) => column.name);
    throw this.schemaError(`has no column "${name}".`, suggest(name, names));
  }

  private schemaError(reason: string, hint: string): EtlError {
    return new EtlError('ETL_SCHEMA', `the table ${this.spec.name} ${reason}`, { hint });
  }
}
