import type { TableSpec } from '../../config/pipeline/pipeline-schema.js';
import type { Settings } from '../../config/settings.js';
import { isWithin } from '../../core/origin.js';
import type { ColumnSchema } from '../../core/schema.js';
import type { EnvelopeOptions } from '../../formats/parts.js';
import { type InferredSchema, tableSpecs } from '../inferred-spec.js';
import { fieldAt, type TableLayout } from '../table-layout.js';
import { Namer, reservedIn, snakeCase } from '../naming.js';
import { claimGiven } from '../overrides/given-names.js';
import type { DocumentShape } from '../record-checker.js';
import { type FieldShape, newField, type ShapeRules } from '../shape.js';
import { describeTable, rowLimitOf, SCHEMA_VERSION, StoredSchema, type TargetSchemas } from '../stored-schemas.js';
import { extendLayout } from '../tidy/free-names.js';
import type { SchemaVersion } from '../values/value-rules.js';
import type { KnownPaths } from './choice.js';
import { type RecordPlace, sectionBelow, Sections } from './sections.js';

const SECTION_COLUMN = '_section';

/**
 * What a target stores about a kind of document. `tables` is empty as long as the documents have had nothing outside
 * their records. A stored format, which docs/inference.md describes: do not rename the properties.
 */
export interface DocumentSchema extends InferredSchema {
  id: string;
  /** The name of the root element. Empty for JSON. */
  root: string;
  places: RecordPlace[];
}

/** A column that a document adds to the root table of a kind of record. */
export type EnvelopeColumn = Omit<ColumnSchema, 'position'>;

/** One kind of document in an inferred load: what lies outside its records, and where in it the records are. */
export class DocumentKind {
  private readonly stored: StoredSchema<DocumentSchema>;
  /** The schema has been planned at least once, in this run or an earlier run. */
  private laidOut = false;
  /** Tables of this document that are left from before its root table was dropped. Their names can be used again. */
  private leftOver: string[] = [];

  /** `table` is the root table of the main kind of record. Its claim protects this schema and its tables too. */
  private constructor(
    public schema: DocumentSchema,
    private readonly table: string,
    private readonly stores: TargetSchemas[],
    private readonly settings: Settings,
  ) {
    this.stored = new StoredSchema(`document ${schema.id}`, stores);
  }

  static async open(
    { document: id, root }: Pick<EnvelopeOptions, 'document' | 'root'>,
    table: string,
    stores: TargetSchemas[],
    settings: Settings,
  ): Promise<DocumentKind> {
    const shape = newField(root);
    const fresh = {
      version: SCHEMA_VERSION,
      revision: 0,
      id,
      root,
      shape,
      tables: [],
      places: [],
    } satisfies DocumentSchema;
    const opened = new DocumentKind(fresh, table, stores, settings);
    const { latest, dropped } = await opened.stored.load(({ tables }) => tables[0]?.name ?? table);
    opened.schema = latest ?? fresh;
    opened.laidOut = latest !== undefined;
    opened.leftOver = dropped.flatMap(({ tables }) => tables.map(({ name }) => name));
    return opened;
  }

  static restore(schema: DocumentSchema, table: string, stores: TargetSchemas[], settings: Settings): DocumentKind {
    const restored = new DocumentKind(structuredClone(schema), table, stores, settings);
    restored.stored.assume(schema);
    restored.laidOut = true;
    return restored;
  }

  get shape(): FieldShape {
    return this.schema.shape;
  }

  set shape(shape: FieldShape) {
    this.schema.shape = shape;
  }

  get version(): SchemaVersion {
    return this.schema.version;
  }

  get tidy(): boolean {
    return this.schema.tidy === true;
  }

  /** No run has planned this document. */
  get isNew(): boolean {
    return !this.laidOut;
  }

  /** A document that has been planned keeps its design. */
  follow(tidy: boolean): void {
    if (tidy && this.isNew) this.schema.tidy = true;
  }

  get grows(): boolean {
    return !this.laidOut || (this.settings.evolve ?? 'add') === 'add';
  }

  get tableNames(): string[] {
    return this.schema.tables.map(({ name }) => name);
  }

  get knownPaths(): KnownPaths {
    const pathsBelow = (parent: FieldShape, section: string): string[] =>
      parent.children.flatMap((field) => {
        const path = sectionBelow(section, field, true);
        return field.name.startsWith('@') ? [] : [path, ...pathsBelow(field, path)];
      });
    const records = this.schema.places.map(({ section, kind }) => (section === '' ? kind : `${section}/${kind}`));
    return { records, fields: pathsBelow(this.shape, '') };
  }

  /** Without tables, it matters only whether a kind of record has more than one section. */
  addPlace(kind: string, section: string, isStored: boolean): void {
    const sections = this.sectionsOf(kind);
    if (!this.grows || sections.includes(section) || (!isStored && sections.length > 1)) return;
    this.schema.places.push({ kind, section, links: [] });
  }

  /** Gives the new fields their tables and columns, and saves the schema in the targets. Returns their names. */
  async layOut(otherTables: string[]): Promise<string[]> {
    let newNames: string[] = [];
    const { schema, shape } = this;
    const sections = new Sections(schema.places, this.isXml, this.tidy);
    if (schema.tables.length === 0 && sections.needTables(shape)) {
      const namesRecords = this.tidy && snakeCase(schema.root) === this.table;
      const element = namesRecords ? `${this.table}_document` : schema.root || 'document';
      const name = await this.newTableName(element, otherTables, shape.givenName);
      schema.tables.push({ name, path: [], links: [], columns: [] });
    }
    if (schema.tables.length > 0) {
      const taken = [...otherTables];
      for (const field of sections.newTables(shape)) {
        field.table = await this.newTableName(field.name, taken, field.givenName);
        taken.push(field.table);
      }
      newNames = await extendLayout(
        schema,
        {
          rowLimit: rowLimitOf(this.stores),
          reserved: reservedIn(this.stores, this.settings),
          aliases: new Map(),
          otherTables,
        },
        this.stores,
      );
      for (const place of schema.places) place.links = [...new Set([...place.links, this.nearestTable(place.section)])];
    }
    this.laidOut = true;
    if (schema.places.length + schema.tables.length > 0) await this.stored.save(schema);
    return newNames;
  }

  tableSpecs(rules: ShapeRules): Record<string, TableSpec> {
    return tableSpecs(this.schema, { ...rules, record: undefined, sourceColumn: this.settings.sourceColumn });
  }

  /** The columns that link a kind of record to the rows around it, and that name its section. */
  columnsFor(kind: string, withLinks: boolean): EnvelopeColumn[] {
    const { id: document, root, places, tables } = this.schema;
    const own = places.filter((place) => place.kind === kind);
    const linked = tables.filter(({ name }) => withLinks && own.some(({ links }) => links.includes(name)));
    const names = new Namer(['_id']);
    const columns = linked.map((table): EnvelopeColumn => {
      const reference = { table: table.name, column: '_id', keyIndex: 0, copied: true };
      const enclosing = { document, section: this.sectionOf(table) };
      const name = names.claim(`_${table.name}_id`);
      return { name, type: 'bigint', required: false, index: true, serial: table.name, reference, enclosing };
    });
    if (own.length <= 1) return columns;
    const sectionIn = { document, root, earlier: own[0].section || root };
    return [...columns, { name: SECTION_COLUMN, type: 'text', required: false, sectionIn }];
  }

  /** What the parts and the records of a document are checked against. */
  expected(rules: ShapeRules, isStored: boolean): DocumentShape {
    const { grows } = this;
    const kinds = [...new Set(this.schema.places.map(({ kind }) => kind))];
    const sectionsOf = (kind: string): string[] | 'any' =>
      isStored || this.sectionsOf(kind).length === 1 ? this.sectionsOf(kind) : 'any';
    return {
      parts: { kind: '', shape: structuredClone(this.shape), rules, grows, evolve: this.settings.evolve ?? 'add' },
      sections: kinds.map((kind) => [kind, sectionsOf(kind)]),
    };
  }

  private get isXml(): boolean {
    return this.schema.root !== '';
  }

  private sectionsOf(kind: string): string[] {
    return this.schema.places.filter((place) => place.kind === kind).map(({ section }) => section);
  }

  private sectionOf({ path }: TableLayout): string {
    const fields = path.map((_, depth) => fieldAt(this.shape, path.slice(0, depth + 1)));
    return fields.reduce((section, field) => sectionBelow(section, field, this.isXml), '');
  }

  private nearestTable(section: string): string {
    const around = this.schema.tables.filter((table) => !table.continues && isWithin(section, this.sectionOf(table)));
    return around.toSorted((a, b) => b.path.length - a.path.length)[0].name;
  }

  /** The user has not asked for this table, so it must not be one that exists for another purpose. */
  private async newTableName(element: string, otherTables: string[], given?: string): Promise<string> {
    const prefix = this.settings.table === undefined && this.isXml ? '' : `${this.table}_`;
    const names = new Namer([...otherTables, ...this.tableNames, this.table]);
    for (;;) {
      const name =
        given === undefined ? names.claim(prefix + (snakeCase(element) || 'section')) : claimGiven(names, given);
      const existing = await describeTable(this.stores, name);
      if (!existing || (existing.inferred && this.leftOver.includes(name))) return name;
    }
  }
}
