import type { Declaration } from '../config/declared-types.js';
import type { TableSpec } from '../config/pipeline/pipeline-schema.js';
import type { Settings } from '../config/settings.js';
import type { FormatOptions } from '../formats/index.js';
import type { ExistingTable } from '../sinks/sink.js';
import { applyDeclarations } from './declared.js';
import { addEntitySpecs, addEntityTables, layOutEntities } from './entities/entity-tables.js';
import { planMemberBackfills } from './entities/member-backfill.js';
import { AbsentFields } from './existing/absent-columns.js';
import { fitToExisting } from './existing/fit-to-existing.js';
import { flatten } from './existing/flatten.js';
import { aliasesFor } from './existing/match-columns.js';
import {
  hasIdColumn,
  hasIdField,
  ID_COLUMN,
  idsAreGenerated,
  overwroteOwnIds,
  takesGeneratedIds,
} from './existing/own-ids.js';
import { addRescueColumn, needsRescue, rescueTableOf } from './existing/rescue-column.js';
import { type InferredSchema, tableSpecs } from './inferred-spec.js';
import { chooseKey } from './key-columns.js';
import { namesInTable } from './name-matching.js';
import { reservedIn } from './naming.js';
import type { KindShape } from './record-checker.js';
import type { SampleRecords } from './sample.js';
import { type FieldShape, newField, type ShapeRules, shapeRulesOf } from './shape.js';
import { describeTable, rowLimitOf, SCHEMA_VERSION, StoredSchema, type TargetSchemas } from './stored-schemas.js';
import { checkNotChildTable, extendLayout, reserveNames } from './tidy/free-names.js';
import type { SchemaVersion } from './values/value-rules.js';

/** The tables for one kind of record. */
export interface KindPlan {
  specs: Record<string, TableSpec>;
  schema: InferredSchema;
  expected: KindShape;
  /** The names of the tables and columns that this plan adds. */
  newNames: string[];
  /** The tables that the user created, and that the load must not alter. */
  fixedTables: string[];
  /** The root table may get columns that tie its records to their documents. */
  takesEnvelopeColumns: boolean;
  /** The rescue column, if some fields are already known to have no column of their own. */
  rescuedIn?: string;
  notices: string[];
}

/** A RecordKind as JSON. A null in `existing` means that the targets do not have that table. */
export interface KindSnapshot {
  kind: string;
  table: string;
  seen: boolean;
  laidOut: boolean;
  schema: InferredSchema;
  existing: [string, ExistingTable | null][];
}

/** One kind of record in an inferred load: its shape so far, and which of its tables the targets already have. */
export class RecordKind {
  /** A record of this kind has been read, in this run or an earlier run. */
  seen = false;
  private schema: InferredSchema;
  private readonly stored: StoredSchema<InferredSchema>;
  /** The shape has been given tables and columns at least once. */
  private laidOut = false;
  /** The entity tables that an earlier root table of this name has left behind. */
  private leftOver: string[] = [];
  /** The latest plan was for a table of the user's without generated ids. It has no children, and no saved schema. */
  private isFlat = false;
  private readonly absent: AbsentFields;
  private readonly existing = new Map<string, ExistingTable | undefined>();

  private constructor(
    public kind: string,
    readonly table: string,
    private readonly stores: TargetSchemas[],
    private readonly settings: Settings,
  ) {
    this.stored = new StoredSchema(table, stores);
    this.schema = emptySchema(kind, table);
    this.absent = new AbsentFields(settings, stores.length > 0);
  }

  /** `tidy` applies only if the targets do not have the table yet. */
  static async open(
    kind: string,
    table: string,
    stores: TargetSchemas[],
    settings: Settings,
    tidy: boolean,
  ): Promise<RecordKind> {
    const opened = new RecordKind(kind, table, stores, settings);
    for (const { store, retry } of stores) await retry(() => store.claim(table));
    await opened.describe(table);
    checkNotChildTable(table, opened.existing.get(table));
    if (!opened.isUsers || hasIdColumn(opened.existing.get(table)!)) await opened.loadSaved();
    if (tidy && opened.isNew) opened.schema.tidy = true;
    return opened;
  }

  static restore(snapshot: KindSnapshot, stores: TargetSchemas[], settings: Settings): RecordKind {
    const { kind, table, seen, laidOut, schema, existing } = structuredClone(snapshot);
    const restored = new RecordKind(kind, table, stores, settings);
    restored.seen = seen;
    restored.laidOut = laidOut;
    restored.schema = schema;
    restored.stored.assume(schema);
    for (const [name, found] of existing) restored.existing.set(name, found ?? undefined);
    return restored;
  }

  snapshot(): KindSnapshot {
    const { kind, table, seen, laidOut, schema } = this;
    const existing: KindSnapshot['existing'] = Array.from(this.existing, ([name, found]) => [name, found ?? null]);
    return { kind, table, seen, laidOut, schema, existing };
  }

  get version(): SchemaVersion {
    return this.schema.version;
  }

  get tidy(): boolean {
    return this.schema.tidy === true;
  }

  /** The targets do not have the root table, and this run has not planned it. */
  get isNew(): boolean {
    return !this.laidOut && this.existing.get(this.table) === undefined;
  }

  /** The root table is the user's own. */
  get isUsers(): boolean {
    return this.userTable(this.table) !== undefined;
  }

  get shape(): FieldShape {
    return this.schema.shape;
  }

  set shape(shape: FieldShape) {
    this.schema.shape = shape;
  }

  /** Whether a new field changes the shape. For a user's table it always does, as a column for the field may exist. */
  get grows(): boolean {
    return !this.laidOut || this.userTable(this.table) !== undefined || (this.settings.evolve ?? 'add') === 'add';
  }

  rulesFor(format: FormatOptions): ShapeRules {
    const rules = shapeRulesOf(this.settings, format, this.version, this.tidy);
    return this.userTable(this.table) ? { ...rules, keepsColumns: true } : rules;
  }

  get tableNames(): string[] {
    return [...this.schema.tables, ...(this.schema.entities ?? [])].map(({ name }) => name);
  }

  /** A table of the user's gets only the fields of the input at hand, as it would if each input had its own command. */
  beginInput(): void {
    if (!this.isFlat || this.settings.write === 'overwrite') return;
    this.shape = newField(this.kind);
    this.seen = false;
  }

  /** `records` are the first of an input. */
  findAbsent(records: SampleRecords): void {
    const isKeyed = this.settings.key !== undefined || this.existing.get(this.table)?.key.length;
    if (isKeyed && this.laidOut && !this.isFlat) this.absent.survey(this.shape, records);
  }

  /** Notes that a document with this root element has such records. Returns a warning if others had another root. */
  addRoot(root: string): string | undefined {
    const { roots = [] } = this.schema;
    if (root === '' || roots.includes(root)) return undefined;
    this.schema.roots = [...roots, root];
    if (roots.length === 0) return undefined;
    return `${this.table} has the records of <${roots[0]}> documents, and now gets those of <${root}> too, which replace any with the same key. Give --table to keep them apart.`;
  }

  /** Gives the new fields their columns, saves the schema in the targets, and returns the tables of a pipeline. */
  async plan(format: FormatOptions, declarations: Declaration[], otherTables: string[]): Promise<KindPlan> {
    const { settings, table, kind } = this;
    const root = this.userTable(table);
    const aliases = aliasesFor(format, declarations, root);
    if (this.grows) applyDeclarations(this.shape, declarations, aliases);

    const rules = this.rulesFor(format);
    const naming = { ...rules, aliases, isXml: format.name === 'xml' };
    const notices: string[] = [];
    const notify = (message: string): void => void notices.push(message);
    this.isFlat = root !== undefined && !takesGeneratedIds(root, this.schema, aliases);
    if (root && !this.isFlat && !root.hasGeneratedIds && hasIdField(this.schema)) notify(idsAreGenerated(this.schema));
    const layout = this.isFlat
      ? {
          ...emptySchema(kind, table),
          version: this.version,
          shape: flatten(structuredClone(this.shape), root!, naming),
        }
      : this.schema;
    const reserved = reservedIn(this.stores, settings);
    const rowLimit = root ? undefined : rowLimitOf(this.stores);
    await addEntityTables(layout, otherTables, (name) => this.reserve(name));
    layOutEntities(layout, reserved);
    const taken = [...otherTables, ...(layout.entities ?? []).map(({ name }) => name)];
    const earlier = layout.entities && structuredClone(layout.tables);
    const newNames = await extendLayout(layout, { rowLimit, reserved, aliases, otherTables: taken }, this.stores);
    if (earlier) planMemberBackfills(layout, earlier);
    this.laidOut = true;
    for (const { name } of layout.tables) await this.describe(name);

    const schema = structuredClone(layout);
    const specRules = { ...rules, record: kind || undefined, sourceColumn: settings.sourceColumn };
    const specs = tableSpecs(schema, specRules);
    addEntitySpecs(specs, schema, specRules);
    if (this.isFlat) delete specs[table].columns[ID_COLUMN];
    const add = settings.evolve === 'add';
    const userTables = schema.tables.map(({ name }) => name).filter((name) => this.userTable(name));
    const [fields] = schema.tables.map((each, index) => {
      const existing = this.userTable(each.name);
      if (existing) return fitToExisting(specs[each.name], each, schema.shape, existing, { ...naming, add, notify });
      return index === 0 ? namesInTable(schema.shape, each, naming) : [];
    });
    const key = (specs[table].key = chooseKey(settings, fields, table, this.existing.get(table), notify));
    const kept = [...(key ?? []), ...(root ? [] : newNames)];
    if (key) notices.push(...this.absent.apply(format, { specs, schema, fields, kept }));
    if (!this.isFlat) await this.stored.save(this.schema);

    const evolve = settings.evolve ?? (userTables.length > 0 ? 'rescue' : 'add');
    const lacksColumns = needsRescue(schema.shape);
    const rescues =
      (evolve !== 'fail' && (lacksColumns || (evolve === 'rescue' && !root))) || (await this.clearsRescued());
    const rescuedIn = rescues ? addRescueColumn(specs, table, add && lacksColumns ? undefined : root) : undefined;
    const expected = { kind, shape: schema.shape, rules, grows: this.grows, evolve };
    return {
      specs,
      schema,
      expected,
      newNames,
      fixedTables: add ? [] : userTables,
      takesEnvelopeColumns: !root && this.version > 1,
      rescuedIn: lacksColumns ? rescuedIn : undefined,
      notices,
    };
  }

  /** An overwrite must also replace what earlier loads have rescued from a table of the user's. */
  private async clearsRescued(): Promise<boolean> {
    if (!this.isUsers || this.settings.write !== 'overwrite') return false;
    await this.describe(rescueTableOf(this.table));
    return this.existing.get(rescueTableOf(this.table))?.inferred === true;
  }

  private userTable(name: string): ExistingTable | undefined {
    const table = this.existing.get(name);
    return table?.inferred ? undefined : table;
  }

  /** Looks a table up once, before this run can have created it. */
  private async describe(name: string): Promise<void> {
    if (!this.existing.has(name)) this.existing.set(name, await describeTable(this.stores, name));
  }

  /** Returns whether an entity's table may have this name. */
  private async reserve(name: string): Promise<boolean> {
    await this.describe(name);
    const existing = this.existing.get(name);
    if (existing) return existing.inferred && this.leftOver.includes(name);
    return (await reserveNames([name], this.table, this.stores)).length === 0;
  }

  private async loadSaved(): Promise<void> {
    const { latest, dropped } = await this.stored.load(() => this.table);
    this.leftOver = dropped.flatMap(({ entities = [] }) => entities.map(({ name }) => name));
    const root = this.userTable(this.table);
    if (!latest || (root && (await overwroteOwnIds(root, latest, this.stores)))) return;
    await this.stored.reconcile(latest, (name) => this.describe(name).then(() => this.existing.get(name)));
    this.schema = latest;
    this.seen = true;
    this.laidOut = true;
  }
}

function emptySchema(kind: string, table: string): InferredSchema {
  const tables = [{ name: table, path: [], links: [], columns: [] }];
  return { version: SCHEMA_VERSION, revision: 0, shape: newField(kind), tables };
}
