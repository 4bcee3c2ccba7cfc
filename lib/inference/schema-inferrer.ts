import { type Declaration, parseDeclaredTypes } from '../config/declared-types.js';
import type { PipelineSpec } from '../config/pipeline/pipeline-schema.js';
import type { Settings } from '../config/settings.js';
import { EtlError } from '../core/errors.js';
import { isOutsideRecords, Piece } from '../core/origin.js';
import { envelopeOf, type FormatOptions } from '../formats/index.js';
import type { EnvelopeOptions } from '../formats/parts.js';
import { ReadStep } from '../formats/reader.js';
import type { Mapping } from '../mapping/mapping.js';
import { DocumentKind, type DocumentSchema } from './document/document-kind.js';
import { recognizeEntities } from './entities/recognize.js';
import { growShape } from './grow-shape.js';
import { compileDocumentTables, compileRecordTables } from './inferred-mapping.js';
import { Namer, snakeCase } from './naming.js';
import { claimGiven } from './overrides/given-names.js';
import { Overrider } from './overrides/overrider.js';
import { type ExpectedShapes, kindOf } from './record-checker.js';
import { type KindPlan, type KindSnapshot, RecordKind } from './record-kind.js';
import { mainKindOf } from './root-table.js';
import { type InputSample, SampleReader } from './sample.js';
import { type ShapeRules, shapeRulesOf } from './shape.js';
import { Fit, ShapeMatcher } from './shape-matcher.js';
import { readingKeysOf } from './shapes/refine-format.js';
import { unusedHints } from './shapes/unused-hints.js';
import { SCHEMA_VERSION, type TargetSchemas } from './stored-schemas.js';
import { keepsLayout, longNamesIn } from './tidy/notices.js';
import { rootTableName } from './tidy/root-names.js';
import { reviewValues, type ValueReview } from './values/review.js';

/** What has been inferred so far, as plain data. */
export interface InferenceSnapshot {
  kinds: KindSnapshot[];
  documents: DocumentSchema[];
}

/** What a first pass over a sample has found of one kind of record, or of the parts outside the records. */
interface Sighting {
  kind: RecordKind | DocumentKind;
  rules: ShapeRules;
  matcher: ShapeMatcher;
  /** Some record has something that the shape lacks. */
  isNew: boolean;
  /** The offset of the last record in the sample. */
  lastStart: number;
}

/**
 * The entry point of inference. Observes records, writes a pipeline for them and compiles that to a mapping. Each
 * call of `infer` extends what the earlier calls found, so the tables grow when later records bring new fields.
 */
export class SchemaInferrer {
  private latestSpec: PipelineSpec = { tables: {} };
  private readonly declarations: Declaration[];
  private readonly overrider: Overrider;
  /** By root table. */
  private readonly kinds = new Map<string, RecordKind>();
  /** By id. */
  private readonly documents = new Map<string, DocumentKind>();
  /** The ids of the documents whose tables are in the mapping. */
  private readonly storedDocuments = new Set<string>();
  private stores: TargetSchemas[] = [];
  private isAtStart = false;
  private hasMentionedTidy = false;
  private readonly uncheckedHints: string[];

  constructor(
    private readonly table: string,
    private readonly settings: Settings,
    private readonly notify: (message: string, kind?: 'warning') => void,
  ) {
    this.declarations = settings.schema === undefined ? [] : parseDeclaredTypes(settings.schema);
    this.uncheckedHints = [...(settings.shape ?? [])];
    this.overrider = new Overrider(settings.overrides ?? [], table);
  }

  /** The pipeline that the latest call of `infer` wrote. It has the tables of the records, and no others. */
  get spec(): PipelineSpec {
    return this.latestSpec;
  }

  /** Sets where the schemas of earlier runs are read from, and where new schemas are saved. */
  useStores(stores: TargetSchemas[]): void {
    this.stores = stores;
  }

  /** The kinds of record that the documents have had, and that no plan includes. */
  absentKinds(): string[] {
    const planned = [...this.kinds.values()].filter(({ seen }) => seen).map(({ kind }) => kind);
    const known = [...this.documents.values()].flatMap(({ schema }) => schema.places.map(({ kind }) => kind));
    return [...new Set(known)].filter((kind) => !planned.includes(kind));
  }

  snapshot(): InferenceSnapshot {
    return {
      kinds: Array.from(this.kinds.values(), (kind) => kind.snapshot()),
      documents: Array.from(this.documents.values(), ({ schema }) => schema),
    };
  }

  restore({ kinds, documents }: InferenceSnapshot, stores: TargetSchemas[]): void {
    const { table, settings } = this;
    if (this.stores.length === 0) this.stores = stores;
    this.kinds.clear();
    for (const kind of kinds) this.kinds.set(kind.table, RecordKind.restore(kind, this.stores, settings));
    for (const each of documents) this.documents.set(each.id, DocumentKind.restore(each, table, this.stores, settings));
  }

  async documentKind(envelope: Pick<EnvelopeOptions, 'document' | 'root'>): Promise<DocumentKind> {
    const { table, stores, settings, documents } = this;
    if (!documents.has(envelope.document)) {
      for (const { store, retry } of stores) await retry(() => store.claim(table));
      const document = await DocumentKind.open(envelope, table, stores, settings);
      this.overrider.open(document, envelope);
      documents.set(envelope.document, document);
    }
    return documents.get(envelope.document)!;
  }

  /** The next sample is the first of an input. */
  beginInput(): void {
    this.isAtStart = true;
    for (const kind of this.kinds.values()) kind.beginInput();
  }

  /** Returns a mapping that fits the sample and all earlier samples, and the shapes that the mapping was made for. */
  async infer(format: FormatOptions, sample: InputSample): Promise<{ mapping: Mapping; expected: ExpectedShapes }> {
    const envelope = envelopeOf(format);
    const document = envelope && (await this.documentKind(envelope));
    const reviews = await this.observe(format, new SampleReader(format, this.settings.limits, sample), document);
    const rules = shapeRulesOf(this.settings, format, SCHEMA_VERSION, document?.tidy ?? this.isTidy);

    this.isAtStart = false;
    const otherRoot = envelope && this.kinds.get(this.table)!.addRoot(envelope.root);
    if (otherRoot) this.notify(otherRoot, 'warning');
    const plans = await this.planKinds(format);
    if (document) await this.overrider.checkNewTables(document, this.stores);
    const newInDocument = await document?.layOut(this.tablesBut(document));
    if (envelope?.stored) this.storedDocuments.add(envelope.document);
    for (const [name, review] of reviews) {
      const planned = name === undefined ? document : plans.find(({ expected }) => expected.kind === name)?.expected;
      const isStored = name !== undefined || envelope?.stored;
      if (planned && isStored) review.remarks(planned.shape).forEach((remark) => this.notify(remark));
    }
    this.mentionTidy([...plans.flatMap(({ newNames }) => newNames), ...(newInDocument ?? [])]);
    for (const { rescuedIn, notices } of plans) {
      for (const line of notices) this.notify(line, 'warning');
      if (!rescuedIn) continue;
      this.notify(`Some fields have no column in the existing table. They are kept as JSON in ${rescuedIn}.`);
    }
    this.warnOfOverrides(plans, document);
    this.warnOfHints(format);
    const kinds = plans.map(({ expected }) => expected);
    const expected = { kinds, rules, document: document?.expected(rules, envelope!.stored) };
    return { mapping: this.compile(format, plans, rules), expected };
  }

  private mentionTidy(newNames: string[]): void {
    const line = this.hasMentionedTidy ? undefined : longNamesIn(newNames);
    if (line === undefined || this.settings.tidy) return;
    this.hasMentionedTidy = true;
    this.notify(line);
  }

  /** Grows the shapes, and returns the review of each kind that has grown. The key of the parts is undefined. */
  private async observe(
    format: FormatOptions,
    sample: SampleReader,
    document: DocumentKind | undefined,
  ): Promise<Map<string | undefined, ValueReview>> {
    const isFirstSample = !this.kinds.has(this.table);
    const main = await this.kindFor(mainKindOf(format), format);
    document?.follow(this.isTidy);
    const sightings = await this.survey(format, sample, document);
    const reviews = new Map<string | undefined, ValueReview>();
    for (const [name, { kind, rules, isNew, lastStart }] of sightings) {
      const records = sample.recordsOf(name, lastStart);
      const mustGrow = isNew && kind.grows;
      if (mustGrow) kind.shape = growShape(kind.shape, records, rules, this.notify);
      this.overrider.apply(kind, records);
      if (this.isAtStart && kind instanceof RecordKind && format.name !== 'csv') kind.findAbsent(records);
      if (!mustGrow) continue;
      reviews.set(name, reviewValues(kind.shape, records, rules, name !== undefined));
      if (!(kind instanceof RecordKind) || kind.isUsers) continue;
      for (const line of recognizeEntities(kind.shape, records, rules, this.settings.key ?? [])) this.notify(line);
    }

    if (!document || !envelopeOf(format)!.stored) return reviews;
    // An overwrite replaces the tables in the plan. It must take all that refer to the document's tables, and else
    // only those that its inputs have records for.
    const hasOnlyOthers = !sightings.has(main.kind) && [...sightings.keys()].some((name) => name !== undefined);
    if (document.tableNames.length > 0) for (const { kind } of document.schema.places) await this.kindFor(kind, format);
    else if (isFirstSample && hasOnlyOthers) main.seen = false;
    return reviews;
  }

  /** Opens the kinds of record that the sample has, and notes their sections. The key of the parts is undefined. */
  private async survey(
    format: FormatOptions,
    sample: SampleReader,
    document: DocumentKind | undefined,
  ): Promise<Map<string | undefined, Sighting>> {
    const { reader, tree } = sample;
    const { origin } = tree;
    const sightings = new Map<string | undefined, Sighting>();
    for (const step of sample.steps()) {
      const isMalformed = step === ReadStep.Malformed;
      if (isMalformed && (this.settings.onError !== 'permissive' || origin.piece !== Piece.Record)) continue;
      const root = isMalformed ? reader.blankRecord() : reader.root;
      const name = isOutsideRecords(origin.piece) ? undefined : kindOf(tree, root);
      if (!sightings.has(name)) {
        const isTooMany = name !== undefined && this.kinds.size >= this.settings.maxTables;
        if (isTooMany || (isMalformed && name !== mainKindOf(format))) continue;
        const kind = name === undefined ? document! : await this.kindFor(name, format);
        const rules =
          kind instanceof RecordKind
            ? kind.rulesFor(format)
            : shapeRulesOf(this.settings, format, kind.version, kind.tidy);
        if (kind instanceof RecordKind) kind.seen = true;
        sightings.set(name, {
          kind,
          rules,
          matcher: new ShapeMatcher(kind.shape, tree, rules),
          isNew: false,
          lastStart: 0,
        });
      }
      const sighting = sightings.get(name)!;
      sighting.isNew ||= !isMalformed && (sighting.matcher.match(root) & Fit.New) !== 0;
      sighting.lastStart = reader.start;
      if (name !== undefined && origin.section !== undefined) {
        document?.addPlace(name, origin.section, envelopeOf(format)!.stored);
      }
      const hasOneKind = format.name !== 'xml' && !document;
      if (hasOneKind && sighting.isNew) return sightings.set(name, { ...sighting, lastStart: Infinity });
    }
    return sightings;
  }

  private async kindFor(name: string, format: FormatOptions): Promise<RecordKind> {
    const isMain = name === mainKindOf(format);
    let kind = isMain ? this.kinds.get(this.table) : [...this.kinds.values()].find((other) => other.kind === name);
    if (!kind) {
      const table = isMain ? this.table : await this.furtherRootTable(name);
      kind = await RecordKind.open(name, table, this.stores, this.settings, this.isTidy);
      this.overrider.open(kind, { tag: name });
      this.kinds.set(table, kind);
      if (this.settings.tidy && isMain && !kind.tidy && !kind.isUsers) this.notify(keepsLayout(table));
    }
    // With --table, inputs whose records have different tags may share one table.
    kind.kind = name;
    return kind;
  }

  /** Whether a new kind of record or document is tidy. It follows those that the family has already. */
  private get isTidy(): boolean {
    const family = [...this.kinds.values(), ...this.documents.values()];
    return family.find(({ isNew }) => !isNew)?.tidy ?? this.settings.tidy ?? false;
  }

  /** The root table of a kind of record other than the main one. */
  private async furtherRootTable(tag: string): Promise<string> {
    const taken = this.tablesBut(undefined);
    const given = this.overrider.tableOf(tag);
    if (given !== undefined) return claimGiven(new Namer(taken), given);
    const wanted = (this.settings.table ? `${this.table}_` : '') + (snakeCase(tag) || 'record');
    return rootTableName({ wanted, tag, tidy: this.isTidy, taken }, this.stores);
  }

  private tablesBut(own: RecordKind | DocumentKind | undefined): string[] {
    const all = [...this.kinds.values(), ...this.documents.values()];
    return all.flatMap((other) => (other === own ? [] : other.tableNames));
  }

  private async planKinds(format: FormatOptions): Promise<KindPlan[]> {
    const plans: KindPlan[] = [];
    for (const kind of [...this.kinds.values()].filter(({ seen }) => seen)) {
      if (!kind.isUsers) await this.overrider.checkNewTables(kind, this.stores);
      plans.push(await kind.plan(format, kind.table === this.table ? this.declarations : [], this.tablesBut(kind)));
    }
    return plans;
  }

  private warnOfOverrides(plans: KindPlan[], document: DocumentKind | undefined): void {
    const records = plans.map(({ expected: { kind: tag }, schema }) => {
      return { subject: { tag }, schema, isUsers: this.kinds.get(schema.tables[0].name)!.isUsers };
    });
    const outside = document ? [{ subject: { root: document.schema.root }, schema: document.schema }] : [];
    for (const line of this.overrider.warnings([...records, ...outside])) this.notify(line, 'warning');
  }

  /** Only the first sample is searched for every field. */
  private warnOfHints(format: FormatOptions): void {
    const shapes = [...this.kinds.values(), ...this.documents.values()].map(({ shape }) => shape);
    for (const line of unusedHints(this.uncheckedHints.splice(0), shapes, format)) this.notify(line, 'warning');
  }

  private compile(format: FormatOptions, plans: KindPlan[], rules: ShapeRules): Mapping {
    const specs = Object.fromEntries(plans.flatMap(({ specs }) => Object.entries(specs)));
    const record = format.records.length > 0 ? format.records : undefined;
    this.latestSpec = { record, ...readingKeysOf(format), tables: specs };
    const documents = [...this.documents.values()];
    const isStored = ({ schema }: DocumentKind): boolean => this.storedDocuments.has(schema.id);
    const recordTables = compileRecordTables(plans, ({ expected, takesEnvelopeColumns }) =>
      documents.flatMap((each) => (takesEnvelopeColumns ? each.columnsFor(expected.kind, isStored(each)) : [])),
    );
    if (this.settings.write === 'upsert' && recordTables.some(({ schema }) => schema.main && schema.key.length === 0)) {
      throw new EtlError('ETL_USAGE', '--write upsert needs a key.', {
        hint: 'Name one with --key; inspect lists candidates.',
      });
    }
    const documentTables = documents.filter(isStored).flatMap((each) => compileDocumentTables(each, rules));
    return { where: [], tables: [...documentTables, ...recordTables] };
  }
}
