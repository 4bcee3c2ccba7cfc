/** The layout of --tidy. docs/tidy.md has its rules. */
import { backfillSourcesOf } from '../backfill-plan.js';
import { ENTITY_COMPANION } from '../entities/entity.js';
import { Layout } from '../layout.js';
import {
  type ColumnSource,
  fieldAt,
  type FieldPath,
  fieldsAlong,
  POSITION_COMPANION,
  samePath,
  startsWith,
  stepOf,
  type TableLayout,
} from '../table-layout.js';
import type { FieldShape } from '../shape.js';
import { isEmptyLevel } from './levels.js';
import { columnPath, isVagueTableWord, partFrom, tablePath, variantPath } from './name-paths.js';
import { type NamePath, shortenedName, ShortNames } from './short-names.js';
import { assignWidths } from './text-widths.js';
import { type Variant, variantsAt } from './variants.js';
import { isVagueWord } from './words.js';

/** A column that the shape needs, and that may exist already. `wanted` is its name in the plain layout. */
interface Request {
  field: FieldShape;
  held: ColumnSource;
  wanted: string;
}

/** A name depends on the other columns of its table, so the columns are collected first and added afterwards. */
export class TidyLayout extends Layout {
  private readonly requests = new Map<TableLayout, Request[]>();
  /** For every field that has or gets a table. */
  private readonly tablePaths = new Map<FieldShape, NamePath>();
  private shortTableNames: ShortNames | undefined;

  override extend(): void {
    this.findTables([this.shape], []);
    super.extend();
    for (const [table, requests] of this.requests) this.addRequested(table, requests);
    for (const table of this.tables) this.addPositions(table);
    for (const table of this.tables) assignWidths(table, this.shape);
  }

  protected override hasTable(field: FieldShape): boolean {
    return this.tablePaths.has(field);
  }

  protected override tableName(path: FieldPath): string {
    this.shortTableNames ??= new ShortNames([...this.tablePaths.values()], this.tableNames, isVagueTableWord);
    return this.shortTableNames.nameFor(this.tablePaths.get(fieldAt(this.shape, path))!);
  }

  protected override overflowName({ name }: TableLayout): string {
    return shortenedName([...name.split('_'), 'more'], [], this.tableNames);
  }

  protected override addColumn(field: FieldShape, held: ColumnSource, table: TableLayout, wanted: string): void {
    const staysInTable = this.hasColumn(table, held) || backfillSourcesOf(table, held, this.originalTables).length > 0;
    const variants = staysInTable ? [] : variantsAt(this.shape, held.path, table.path);
    for (const home of variants.length > 0 ? variants.map((variant) => this.tableOf(variant, table)) : [table]) {
      if (!this.requests.has(home)) this.requests.set(home, []);
      this.requests.get(home)!.push({ field, held, wanted });
    }
  }

  /** Below an empty level, the stored rows have no one parent row that a backfill could link them to. */
  protected override planBackfill(table: TableLayout, linkName: string): void {
    const positions = this.tables.flatMap(({ columns }) => columns.filter(isPosition));
    const encloses = ({ path }: ColumnSource): boolean => startsWith(table.path, path);
    const isStoredLevel = (position: ColumnSource): boolean =>
      encloses(position) &&
      !this.originalTables.some(({ path }) => startsWith(path, position.path) && encloses({ path }));
    if (!positions.some(isStoredLevel)) super.planBackfill(table, linkName);
  }

  private findTables(fields: FieldShape[], path: FieldPath): void {
    const parent = fields[fields.length - 1];
    for (const field of parent.children) {
      const childPath = [...path, stepOf(parent, field)];
      const exists = this.tables.some((table) => samePath(table.path, childPath));
      if (super.hasTable(field) && (exists || !isEmptyLevel(field, parent))) {
        this.tablePaths.set(field, tablePath(this.tables[0].name, [...fields, field]));
      }
      this.findTables([...fields, field], childPath);
    }
  }

  private tableOf(variant: Variant, table: TableLayout): TableLayout {
    const known = this.familyOf({ path: table.path, variant }).at(0);
    if (known) return known;
    const path = variantPath(table.name, variant.value);
    const wanted = new ShortNames([path], this.tableNames, isVagueTableWord).nameFor(path);
    const added = this.addTable(this.tableNames.claim(wanted), table.path, table);
    return Object.assign(added, { continues: true, variant });
  }

  private addRequested(table: TableLayout, requests: Request[]): void {
    const missing = requests.filter(({ held }) => !this.hasColumn(table, held));
    if (missing.length === 0) return;
    const names = this.claimNames(table, requests, missing);
    // In a table that overflows, the fields that are always there come first.
    const ordered = missing.toSorted((a, b) => Number(b.field.always ?? false) - Number(a.field.always ?? false));
    for (const request of ordered) this.placeColumn(request.field, request.held, table, names.get(request)!);
  }

  /** The shallowest fields choose first, so that they keep their own names. A companion follows its column. */
  private claimNames(table: TableLayout, requests: Request[], missing: Request[]): Map<Request, string> {
    const namer = this.columnNamerOf(table);
    const values = requests.filter(({ held }) => held.companion === undefined);
    const paths = new Map(values.map(({ field, held }) => [field, this.namePathOf(table, held.path)]));
    const shortNames = new ShortNames([...paths.values()], namer, isVagueWord);
    const stored = this.familyOf(table).flatMap(({ columns }) => columns.filter(({ companion }) => !companion));
    const nameOfValue = new Map(stored.map(({ path, name }) => [fieldAt(this.shape, path), name]));

    const tidyName = ({ field, held, wanted }: Request): string => {
      if (held.companion === undefined) return shortNames.nameFor(paths.get(field)!);
      const base = wanted.endsWith(`__${held.companion}`) ? nameOfValue.get(field) : undefined;
      if (held.companion === ENTITY_COMPANION) return shortenedName(wanted.split(/(?<!^)_/), [], namer);
      return base === undefined ? wanted : shortenedName([...base.split('_'), held.companion], [], namer);
    };
    const rank = ({ held }: Request): number => (held.companion === undefined ? held.path.length : Number.MAX_VALUE);
    const names = new Map<Request, string>();
    for (const request of missing.toSorted((a, b) => rank(a) - rank(b))) {
      const { field, held } = request;
      const name = this.claimColumn(field, table, this.givenNameOf(table, request) ?? tidyName(request));
      if (held.companion === undefined) nameOfValue.set(field, name);
      names.set(request, name);
    }
    return names;
  }

  private namePathOf(table: TableLayout, path: FieldPath): NamePath {
    return columnPath(
      fieldsAlong(this.shape, path).slice(table.variant?.depth ?? table.path.length),
      this.rules.aliases,
    );
  }

  /** The user has named the field, or a field around it. */
  private givenNameOf(table: TableLayout, { field, held, wanted }: Request): string | undefined {
    if (held.companion !== undefined) return undefined;
    if ([field.givenName, field.givenColumns?.value].includes(wanted)) return wanted;
    const around = fieldsAlong(this.shape, held.path).slice(table.path.length + 1);
    return around.some(({ givenName }) => givenName !== undefined) ? wanted.replaceAll('__', '_') : undefined;
  }

  /** Gives the table a column for each repeating field between it and the nearest table that it links to. */
  private addPositions(table: TableLayout): void {
    if (table.continues) return;
    const linked = this.tables.filter(({ name }) => table.links.some((link) => link.table === name));
    const linkedDepth = Math.max(0, ...linked.map(({ path }) => path.length));
    fieldsAlong(this.shape, table.path).forEach((level, depth) => {
      const held = { path: table.path.slice(0, depth), companion: POSITION_COMPANION };
      if (depth <= linkedDepth || depth === table.path.length || !level.repeats || this.hasColumn(table, held)) return;
      const namer = this.columnNamerOf(table);
      const name = namer.claim(shortenedName([`_${partFrom(level.name, 'item').words.join('_')}`, 'index'], [], namer));
      table.columns.splice(table.columns.filter(isPosition).length, 0, { name, ...held });
    });
  }
}

function isPosition({ companion }: ColumnSource): boolean {
  return companion === POSITION_COMPANION;
}
