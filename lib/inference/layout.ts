/**
 * Assigns tables and columns to the fields of a shape. An existing table or column keeps its name, so a layout only
 * grows.
 */
import { isDeepStrictEqual } from 'node:util';
import { withoutPrefix } from '../core/names.js';
import type { Backfill } from '../core/schema.js';
import { quoteStep } from '../mapping/path.js';
import { ENTITY_COMPANION, linkColumnName } from './entities/entity.js';
import { Namer, snakeCase } from './naming.js';
import { claimGiven } from './overrides/given-names.js';
import type { FieldShape } from './shape.js';
import type { Variant } from './tidy/variants.js';
import { settleValue, valueCompanionsOf } from './values/value-columns.js';

/** The steps that identify a field, from the record. `shapes/steps.ts` has the steps that read it. */
export type FieldPath = string[];

/** A stored format, as part of InferredSchema: do not rename the properties. */
export interface ColumnLayout {
  name: string;
  path: FieldPath;
  /** The column holds something beside the field's value, and this says what. */
  companion?: string;
  /** In a tidy table, the most characters that the column's text has. 0 if there is no bound. */
  width?: number;
}

/** The companions that a field's structure gives it: the key of an entry, and the markup of prose. */
export const KEY_COMPANION = 'key';
export const MARKUP_COMPANION = 'markup';
/** The position of an empty level, which has no table, in each table below it. */
export const POSITION_COMPANION = 'position';

export type ColumnSource = Pick<ColumnLayout, 'path' | 'companion'>;

/** A stored format, as part of InferredSchema: do not rename the properties. */
export interface TableLayout {
  name: string;
  /** The field that gives each row. */
  path: FieldPath;
  /** The enclosing tables, each with the column that refers to it. The first is the parent. */
  links: { column: string; table: string }[];
  /**
   * This is an overflow table. It has the same rows as its parent, and the columns that exceed the parent's row limit.
   */
  continues?: boolean;
  /** The table continues only those rows of its parent that are of this variant. */
  variant?: Variant;
  columns: ColumnLayout[];
  backfill?: Backfill;
}

export interface LayoutRules {
  rowLimit: { columns: number; bytes: number; textBytes: number } | undefined;
  /** Names for the columns of a CSV file without a header. */
  aliases: Map<string, string>;
  /** Tables of other kinds of record. */
  otherTables: string[];
}

/** The most bytes that a value takes in a row, for each type other than text. */
const MAX_BYTES_BY_TYPE = { bigint: 8, boolean: 1, date: 4, timestamp: 8, decimal: 30 } as Record<string, number>;

/** A stored step for a name such as `key()` has no quotes, whichever functions paths have. */
const UNQUOTED_CALL = /^(?!text\()\w+\(\)$/;

/** These wrappers of extended JSON end a column's name, as in `id__oid`, and users' queries rely on it. */
const NAMING_WRAPPER = /^\$(?!number|undefined)/;

export function stepOf(parent: FieldShape, { name, entry }: FieldShape): string {
  if (entry) return '*';
  if (UNQUOTED_CALL.test(name)) return name;
  return parent.split?.includes(withoutPrefix(name)) ? JSON.stringify(name) : quoteStep(name);
}

export function fieldAt(root: FieldShape, path: FieldPath): FieldShape {
  return path.reduce(childAt, root);
}

/** The root, and then the field at each step. */
export function fieldsAlong(root: FieldShape, path: FieldPath): FieldShape[] {
  const fields = [root];
  for (const step of path) fields.push(childAt(fields[fields.length - 1], step));
  return fields;
}

export function childAt(parent: FieldShape, step: string): FieldShape {
  return parent.children.find((child) => stepOf(parent, child) === step)!;
}

export function startsWith(path: FieldPath, start: FieldPath): boolean {
  return start.every((step, index) => path[index] === step);
}

function sameSource(a: ColumnSource, b: ColumnSource): boolean {
  return samePath(a.path, b.path) && a.companion === b.companion;
}

export function samePath(a: FieldPath, b: FieldPath): boolean {
  return a.length === b.length && startsWith(a, b);
}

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

  /**
   * The element of a new table may have been single so far, with its values in the nearest enclosing table. If so,
   * this records how to copy those values, and gives the tables nested in the element a column `linkName`.
   */
  protected planBackfill(table: TableLayout, linkName: string): void {
    const { path } = table;
    const from = this.originalTables
      .filter((old) => !old.continues && startsWith(path, old.path))
      .sort((a, b) => b.path.length - a.path.length)[0];
    const sources = this.originalTables
      .filter((old) => samePath(old.path, from.path))
      .flatMap((old) =>
        old.columns
          .filter((column) => startsWith(column.path, path))
          .map(({ name }) => ({ table: old.name, column: name })),
      );
    const nested = this.originalTables.filter((old) => !old.continues && startsWith(old.path, path));
    const outermost = nested.filter(
      (old) => !nested.some((other) => other !== old && startsWith(old.path, other.path)),
    );
    const relinks = outermost.map((old) => {
      const { links } = this.tables.find(({ name }) => name === old.name)!;
      const column = new Namer(links.map((link) => link.column)).claim(linkName);
      links.push({ column, table: table.name });
      return { table: old.name, column, from: links.find((link) => link.table === from.name)!.column };
    });
    sources.push(...relinks.map((relink) => ({ table: relink.table, column: relink.from })));
    if (sources.length > 0) table.backfill = { from: from.name, fromIsRoot: from.path.length === 0, sources, relinks };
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
      this.columnNames.set(table, new Namer(taken));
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
    const sources = this.backfillSourcesOf(table, held);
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

  /** If `table` is new, the existing columns that have held the same thing so far: one, or one for each variant. */
  protected backfillSourcesOf(table: TableLayout, held: ColumnSource): Backfill['sources'] {
    if (this.originalTables.some(({ name }) => name === table.name)) return [];
    return (table.backfill?.sources ?? []).filter((source) => {
      const oldTable = this.originalTables.find(({ name }) => name === source.table);
      const oldColumn = oldTable?.columns.find(({ name }) => name === source.column);
      return oldColumn && sameSource(oldColumn, held);
    });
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
