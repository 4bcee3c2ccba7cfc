import type { TableSpec } from '../config/pipeline/pipeline-schema.js';
import type { Settings } from '../config/settings.js';
import { EtlError } from '../core/errors.js';
import type { FormatOptions } from '../formats/index.js';
import type { ExistingTable, SchemaStore } from '../sinks/sink.js';
import { applyDeclarations, type Declaration } from './declared.js';
import { addRescueColumn, fitToExisting, flatten, hasHomeless, storedColumnName } from './fit-to-existing.js';
import { type InferredSchema, tableSpecs } from './inferred-spec.js';
import { Layout } from './layout.js';
import type { KindShape } from './record-checker.js';
import { type FieldShape, newField } from './shape.js';

/** The targets' stores, each with the retries of its lane. */
export type Stores = { store: SchemaStore; retry<T>(work: () => Promise<T>): Promise<T> }[];

export interface KindPlan {
  specs: Record<string, TableSpec>;
  schema: InferredSchema;
  expected: KindShape;
  /** The tables that are the user's, and must not be altered. */
  untouchable: string[];
  /** Where the data goes that is already known to have no place. */
  rescuedIn?: string;
}

export interface KindSnapshot {
  kind: string;
  table: string;
  seen: boolean;
  laidOut: boolean;
  schema: InferredSchema;
  existing: [string, ExistingTable | null][];
}

/** One kind of record in an inferred load: its shape so far, and what the targets have of its tables. */
export class RecordKind {
  /** A record of this kind has been met, now or in an earlier run. */
  seen = false;
  private schema: InferredSchema;
  private saved: (string | undefined)[] = [];
  private laidOut = false;
  private readonly existing = new Map<string, ExistingTable | undefined>();

  private constructor(
    public kind: string,
    readonly table: string,
    private readonly stores: Stores,
    private readonly settings: Settings,
  ) {
    this.schema = {
      version: 1,
      revision: 0,
      shape: newField(kind),
      tables: [{ name: table, path: [], links: [], columns: [] }],
    };
  }

  static async open(kind: string, table: string, stores: Stores, settings: Settings): Promise<RecordKind> {
    const opened = new RecordKind(kind, table, stores, settings);
    for (const { store, retry } of stores) await retry(() => store.claim(table));
    await opened.describe(table);
    if (!opened.isFlat) await opened.recall();
    return opened;
  }

  static restore(snapshot: KindSnapshot, stores: Stores, settings: Settings): RecordKind {
    const { kind, table, seen, laidOut, schema, existing } = structuredClone(snapshot);
    const restored = new RecordKind(kind, table, stores, settings);
    [restored.seen, restored.laidOut, restored.schema] = [seen, laidOut, schema];
    restored.saved = stores.map(() => JSON.stringify(schema));
    for (const [name, found] of existing) restored.existing.set(name, found ?? undefined);
    return restored;
  }

  snapshot(): KindSnapshot {
    const { kind, table, seen, laidOut, schema } = this;
    const existing: KindSnapshot['existing'] = Array.from(this.existing, ([name, found]) => [name, found ?? null]);
    return { kind, table, seen, laidOut, schema, existing };
  }

  get shape(): FieldShape {
    return this.schema.shape;
  }

  set shape(shape: FieldShape) {
    this.schema.shape = shape;
  }

  /** Whether a record with something new changes the shape. A user's table may have a column waiting for it. */
  get grows(): boolean {
    return !this.laidOut || this.userTable(this.table) !== undefined || (this.settings.evolve ?? 'add') === 'add';
  }

  get tableNames(): string[] {
    return this.schema.tables.map(({ name }) => name);
  }

  /** Gives what is new in the shape its place, stores that in the targets, and writes the tables of a pipeline. */
  async plan(format: FormatOptions, declarations: Declaration[], otherTables: string[]): Promise<KindPlan> {
    const { settings, table, kind } = this;
    const root = this.userTable(table);
    const aliases = aliasesFor(format, declarations, root);
    if (this.grows) applyDeclarations(this.shape, declarations, aliases);

    const laid = this.isFlat
      ? structuredClone({ ...this.schema, shape: flatten(this.shape, root!, format.name === 'json') })
      : this.schema;
    const limits = root ? [] : this.stores.flatMap(({ store }) => store.rowLimit ?? []);
    const rowLimit = limits.sort((a, b) => a.columns - b.columns)[0];
    new Layout(laid.shape, laid.tables, { rowLimit, aliases, otherTables }).extend();
    this.laidOut = true;
    for (const { name } of laid.tables) await this.describe(name);

    const schema = structuredClone(laid);
    const decimalComma = format.name === 'csv' && format.decimalComma;
    const ownKey = root ? [] : (this.existing.get(table)?.key ?? []);
    const rules = {
      record: kind || undefined,
      key: settings.key ?? ownKey,
      sourceColumn: settings.sourceColumn,
      decimalComma,
    };
    const specs = tableSpecs(schema, rules);
    const users = new Map(
      schema.tables.flatMap(({ name }) => (this.userTable(name) ? [[name, this.userTable(name)!] as const] : [])),
    );
    const add = settings.evolve === 'add';
    fitToExisting(specs, schema, users, { add, decimalComma });
    if (!this.isFlat) await this.save();

    const evolve = settings.evolve ?? (users.size > 0 ? 'rescue' : 'add');
    const homeless = hasHomeless(schema.shape);
    const rescues = evolve !== 'fail' && (homeless || (evolve === 'rescue' && !root));
    const rescuedIn = rescues ? addRescueColumn(specs, table, add ? undefined : root) : undefined;
    const expected = { kind, shape: schema.shape, grows: this.grows, evolve };
    return {
      specs,
      schema,
      expected,
      untouchable: add ? [] : [...users.keys()],
      rescuedIn: homeless ? rescuedIn : undefined,
    };
  }

  /** The root is the user's, and has no id that child tables could refer to. Nothing is stored for such a table. */
  private get isFlat(): boolean {
    const root = this.userTable(this.table);
    return root !== undefined && storedColumnName(root, '_id') === undefined;
  }

  private userTable(name: string): ExistingTable | undefined {
    const table = this.existing.get(name);
    return table?.inferred ? undefined : table;
  }

  /** Once per table, before this run may have created it. Of several targets, one with a user's table decides. */
  private async describe(name: string): Promise<void> {
    if (this.existing.has(name)) return;
    const found = [];
    for (const { store, retry } of this.stores) found.push(await retry(() => store.describe(name)));
    this.existing.set(name, found.find((table) => table && !table.inferred) ?? found.find(Boolean));
  }

  /** Takes up the schema of the target that is furthest ahead. One whose table was dropped has none. */
  private async recall(): Promise<void> {
    const { table } = this;
    for (const { store, retry } of this.stores) {
      this.saved.push(await retry(async () => ((await store.describe(table)) ? store.read(table) : undefined)));
    }
    const stored = this.saved.flatMap((text) => (text ? [JSON.parse(text) as InferredSchema] : []));
    if (stored.some(({ version }) => version !== 1)) {
      throw new EtlError('ETL_VERSION', `the schema of ${table} was stored by a newer etl-stream.`, {
        hint: 'Upgrade etl-stream.',
      });
    }
    const [latest] = stored.toSorted((a, b) => b.revision - a.revision);
    if (!latest) return;
    const places = ({ tables }: InferredSchema): string[] =>
      tables.flatMap(({ name, columns }) => columns.map((column) => JSON.stringify([name, column])));
    const known = new Set(places(latest));
    if (stored.flatMap(places).some((place) => !known.has(place))) {
      throw new EtlError('ETL_SCHEMA', `the targets have different columns for ${table}.`, {
        hint: 'Load them one at a time.',
      });
    }
    [this.schema, this.seen, this.laidOut] = [latest, true, true];
  }

  private async save(): Promise<void> {
    const current = JSON.stringify(this.schema);
    if (this.stores.every((_, index) => this.saved[index] === current)) return;
    this.schema.revision++;
    const text = JSON.stringify(this.schema);
    for (const { store, retry } of this.stores) await retry(() => store.write(this.table, text));
    this.saved = this.stores.map(() => text);
  }
}

/** The columns of a CSV file without a header take their names from `--schema` or the user's table, in order. */
function aliasesFor(
  format: FormatOptions,
  declarations: Declaration[],
  root: ExistingTable | undefined,
): Map<string, string> {
  if (format.name !== 'csv' || format.header) return new Map();
  const stored = root?.columns.filter(({ name }) => !name.startsWith('_'));
  const names = declarations.length > 0 ? declarations : stored?.length === format.columns.length ? stored : [];
  return new Map(names.slice(0, format.columns.length).map(({ name }, index) => [format.columns[index], name]));
}
