/**
 * Assigns tables and columns to the fields of a shape. An existing table or column keeps its name, so a layout only
 * grows.
 */
import { isDeepStrictEqual } from 'node:util';
import { backfillSourcesOf, planBackfill } from './backfill-plan.js';
import { ENTITY_COMPANION, linkColumnName } from './entities/entity.js';
import { Namer, snakeCase } from './naming.js';
import { claimGiven } from './overrides/given-names.js';
import type { FieldShape } from './shape.js';
import {
  type ColumnSource,
  fieldAt,
  type FieldPath,
  KEY_COMPANION,
  MARKUP_COMPANION,
  samePath,
  sameSource,
  stepOf,
  type TableLayout,
} from './table-layout.js';
import { settleValue, valueCompanionsOf } from './values/value-columns.js';

export interface LayoutRules {
  rowLimit: { columns: number; bytes: number; textBytes: number } | undefined;
  /** The names that no column may have. */
  reserved: string[];
  /** Names for the columns of a CSV file without a header. */
  aliases: Map<string, string>;
  /** Tables of other kinds of record. */
  otherTables: string[];
}

/** The most bytes that a value takes in a row, for each type other than text. */
const MAX_BYTES_BY_TYPE = { bigint: 8, boolean: 1, date: 4, timestamp: 8, decimal: 30 } as Record<string, number>;

/** These wrappers of extended JSON end a column's name, as in `id__oid`, and users' queries rely on it. */
const NAMING_WRAPPER = /^\$(?!number|undefined)/;

function hasValue({ value, opaque, declared }: FieldShape): boolean {
  return value.type !== 'none' || opaque === true || declared !== undefined;
}

export function needsColumn(field: FieldShape): boolean {
  return hasValue(field) || (field.leaf === true && field.children.length === 0);
}

/**
 * Adds to `tables` the tables and columns that `shape` needs and that are missing. The first of `tables` is the root.
 */
export class Layout {
  protected readonly tableNames: Namer;
  private readonly columnNames = new Map<TableLayout, Namer>();
  private readonly rowBytes = new Map<TableLayout, number>();
  /** A copy of the tables before this extension. Only these can already hold rows. */
  protected readonly originalTables: TableLayout[];

  constructor(
    protected readonly shape: FieldShape,
    protected readonly tables: TableLayout[],
    protected readonly rules: LayoutRules,
  ) {
    this.tableNames = new Namer([...tables.map(({ name }) => name), ...rules.otherTables]);
    this.originalTables = structuredClone(tables);
  }

  extend(): void {
    this.place(this.shape, [], this.tables[0], []);
  }

  /** Lays out a field and its descendants. `parts` are the names from the table's own field down to this field. */
  private place(field: FieldShape, path: FieldPath, table: TableLayout, parts: string[], wrapper?: FieldShape): void {
    if (!needsColumn(field) && field.children.length === 0 && field.table === undefined && !field.entry) return;
    // The name that the user gave a column does not name the table that the field gets when it starts to repeat.
    const givenTable = field.settled ? undefined : (field.givenName ?? wrapper?.givenName);
    field.settled = true;
    if (field.givenName !== undefined && path.length > 0) parts = [field.givenName];
    if (this.hasTable(field)) {
      table = this.tableFor(path, table, parts, field.table, givenTable);
      parts = [];
    }
    if (field.entry) this.addColumn(field, { path, companion: KEY_COMPANION }, table, field.givenColumns?.key ?? 'key');
    if (field.entity)
      this.addColumn(field, { path, companion: ENTITY_COMPANION }, table, linkColumnName(field, parts.at(-2)));
    if (needsColumn(field) && !field.shared) this.addColumns(field, path, table, this.valueName(field, parts));

    const elements = field.children.filter(({ name }) => !name.startsWith('@'));
    for (const child of field.children) {
      // In `tags/tag`, the wrapper alone names the table.
      const isWrapped =
        (child.entry || (child.repeats && elements.length === 1 && !hasValue(field))) && parts.length > 0;
      this.place(
        child,
        [...path, stepOf(field, child)],
        table,
        isWrapped ? parts : [...parts, this.partOf(child)],
        isWrapped ? field : undefined,
      );
    }
  }

  protected hasTable({ repeats, table }: FieldShape): boolean {
    return repeats === true || table !== undefined;
  }

  protected tableName(_path: FieldPath, parent: TableLayout, parts: string[]): string {
    return [parent.name, ...parts].join('__');
  }

  protected overflowName({ name }: TableLayout): string {
    return `${name}__more`;
  }

  /** What a field adds to the names of its columns and tables. */
  private partOf({ name, entry }: FieldShape): string {
    if (entry) return 'entry';
    return snakeCase(this.rules.aliases.get(name) ?? name) || (name === '' ? 'item' : 'field');
  }

  private valueName({ givenColumns, givenName, wrapped = '' }: FieldShape, parts: string[]): string {
    const suffix = givenName === undefined && NAMING_WRAPPER.test(wrapped) ? [snakeCase(wrapped)] : [];
    return givenColumns?.value ?? ([...parts, ...suffix].join('__') || 'value');
  }

  private tableFor(path: FieldPath, parent: TableLayout, parts: string[], name?: string, given?: string): TableLayout {
    const known = this.tables.find((table) => samePath(table.path, path));
    if (known) return known;
    const wanted = name ?? this.tableName(path, parent, parts);
    const claimed = given === undefined ? this.tableNames.claim(wanted) : claimGiven(this.tableNames, given);
    const table = this.addTable(claimed, path, parent);
    this.planBackfill(table, `_${parts.at(-1)}_id`);
    return table;
  }

  protected planBackfill(table: TableLayout, linkName: string): void {
    planBackfill(table, linkName, this.tables, this.originalTables);
  }

  protected addTable(name: string, path: FieldPath, parent: TableLayout): TableLayout {
    const links = [
      { column: '_parent_id', table: parent.name },
      { column: '_root_id', table: this.tables[0].name },
    ];
    const table = { name, path, links, columns: [] };
    this.tables.push(table);
    return table;
  }

  private addColumns(field: FieldShape, path: FieldPath, table: TableLayout, wanted: string): void {
    settleValue(field);
    this.addColumn(field, { path }, table, wanted);
    for (const companion of [...valueCompanionsOf(field), ...(field.text === 'prose' ? [MARKUP_COMPANION] : [])]) {
      this.addColumn(field, { path, companion }, table, `${wanted}__${companion}`);
    }
  }

  protected addColumn(field: FieldShape, held: ColumnSource, table: TableLayout, wanted: string): void {
    if (!this.hasColumn(table, held)) this.placeColumn(field, held, table, this.claimColumn(field, table, wanted));
  }

  /** The table and its overflow tables. */
  protected familyOf({ path, variant }: Pick<TableLayout, 'path' | 'variant'>): TableLayout[] {
    return this.tables.filter((other) => samePath(other.path, path) && isDeepStrictEqual(other.variant, variant));
  }

  protected hasColumn(table: TableLayout, held: ColumnSource): boolean {
    return this.familyOf(table).some(({ columns }) => columns.some((column) => sameSource(column, held)));
  }

  protected columnNamerOf(table: TableLayout): Namer {
    if (!this.columnNames.has(table)) {
      const taken = this.familyOf(table).flatMap(({ columns }) => columns.map(({ name }) => name));
      this.columnNames.set(table, new Namer([...taken, ...this.rules.reserved]));
    }
    return this.columnNames.get(table)!;
  }

  protected claimColumn(field: FieldShape, table: TableLayout, wanted: string): string {
    const names = this.columnNamerOf(table);
    const isGiven = [field.givenName, ...Object.values(field.givenColumns ?? {})].includes(wanted);
    return isGiven ? claimGiven(names, wanted) : names.claim(wanted);
  }

  /** A backfilled column must be in the table itself. Any other column goes in the last overflow table. */
  protected placeColumn(field: FieldShape, held: ColumnSource, table: TableLayout, name: string): void {
    const sources = backfillSourcesOf(table, held, this.originalTables);
    for (const source of sources) source.into = name;
    let destination = sources.length > 0 ? table : this.familyOf(table).at(-1)!;
    if (sources.length === 0 && !this.hasRoom(destination, field)) {
      const parent = this.tables.find(({ path }) => samePath(path, table.path))!;
      destination = this.addTable(this.tableNames.claim(this.overflowName(table)), table.path, parent);
      destination.continues = true;
      if (table.variant) destination.variant = table.variant;
    }
    this.rowBytes.set(destination, this.bytesOf(destination) + this.width(field));
    destination.columns.push({ name, ...held });
  }

  private hasRoom(table: TableLayout, field: FieldShape): boolean {
    const { rowLimit } = this.rules;
    return (
      !rowLimit ||
      (table.columns.length < rowLimit.columns && this.bytesOf(table) + this.width(field) <= rowLimit.bytes)
    );
  }

  private bytesOf(table: TableLayout): number {
    return (
      this.rowBytes.get(table) ??
      table.columns.reduce((sum, { path }) => sum + this.width(fieldAt(this.shape, path)), 0)
    );
  }

  private width({ value, declared }: FieldShape): number {
    const textBytes = this.rules.rowLimit?.textBytes ?? 0;
    return Math.min(textBytes, MAX_BYTES_BY_TYPE[declared?.type ?? value.type] ?? textBytes);
  }
}
