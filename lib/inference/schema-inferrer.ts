import { ConfigError } from '../config/config-error.js';
import { TableCompiler } from '../config/pipeline/compile-tables.js';
import { ValueCompiler } from '../config/pipeline/compile-values.js';
import type { PipelineSpec } from '../config/pipeline/pipeline-schema.js';
import type { Settings } from '../config/settings.js';
import { EtlError } from '../core/errors.js';
import type { FormatOptions } from '../formats/index.js';
import { ReadStep } from '../formats/reader.js';
import type { Mapping } from '../mapping/mapping.js';
import { type Declaration, parseDeclaredTypes } from './declared.js';
import { growShape } from './grow-shape.js';
import { fieldAt } from './layout.js';
import { Namer, snakeCase } from './naming.js';
import { type ExpectedShapes, kindOf } from './record-checker.js';
import { type KindPlan, type KindSnapshot, RecordKind, type TargetSchemas } from './record-kind.js';
import { mainKindOf } from './root-table.js';
import { type InputSample, SampleReader, type SampleRecords } from './sample.js';
import { type ShapeRules, shapeRulesOf } from './shape.js';
import { reviewValues } from './values/review.js';

/**
 * The entry point of inference. Observes records, writes a pipeline for them and compiles that to a mapping. Each
 * call of `infer` extends what the earlier calls found, so the tables grow when later records bring new fields.
 */
export class SchemaInferrer {
  private latestSpec: PipelineSpec = { tables: {} };
  private readonly declarations: Declaration[];
  /** By root table. */
  private readonly kinds = new Map<string, RecordKind>();
  private stores: TargetSchemas[] = [];

  constructor(
    private readonly table: string,
    private readonly settings: Settings,
    private readonly notify: (message: string) => void,
  ) {
    this.declarations = settings.schema === undefined ? [] : parseDeclaredTypes(settings.schema);
  }

  /** The pipeline that the latest call of `infer` wrote. */
  get spec(): PipelineSpec {
    return this.latestSpec;
  }

  /** Sets where the schemas of earlier runs are read from, and where new schemas are saved. */
  useStores(stores: TargetSchemas[]): void {
    this.stores = stores;
  }

  /** What has been inferred so far, as plain data that another process can `restore`. */
  snapshot(): KindSnapshot[] {
    return Array.from(this.kinds.values(), (kind) => kind.snapshot());
  }

  restore(snapshot: KindSnapshot[], stores: TargetSchemas[]): void {
    if (this.stores.length === 0) this.stores = stores;
    this.kinds.clear();
    for (const kind of snapshot) this.kinds.set(kind.table, RecordKind.restore(kind, this.stores, this.settings));
  }

  /** Returns a mapping that fits the sample and all earlier samples, and the shapes that the mapping was made for. */
  async infer(format: FormatOptions, sample: InputSample): Promise<{ mapping: Mapping; expected: ExpectedShapes }> {
    const reader = new SampleReader(format, this.settings.limits, sample);
    for (const kind of await this.kindsIn(reader, format)) {
      if (kind.grows) this.observe(kind, reader.recordsOf(kind.kind), kind.rulesFor(format));
    }

    const rules = shapeRulesOf(this.settings, format, 2);
    const plans = await this.planKinds(format);
    for (const { rescuedIn } of plans) {
      if (!rescuedIn) continue;
      this.notify(`Some fields have no column in the existing table. They are kept as JSON in ${rescuedIn}.`);
    }
    return { mapping: this.compile(format, plans), expected: { kinds: plans.map(({ expected }) => expected), rules } };
  }

  /** Opens the kinds of record that the sample has. */
  private async kindsIn(sample: SampleReader, format: FormatOptions): Promise<RecordKind[]> {
    const { reader, tree } = sample;
    await this.kindFor(mainKindOf(format), format);
    const kinds = new Map<string, RecordKind>();
    for (const step of sample.steps()) {
      const isMalformed = step === ReadStep.Malformed;
      if (isMalformed && this.settings.onError !== 'permissive') continue;
      const name = kindOf(tree, isMalformed ? reader.blankRecord() : reader.root);
      if (kinds.has(name) || this.kinds.size >= this.settings.maxTables) continue;
      if (isMalformed && name !== mainKindOf(format)) continue;
      const kind = await this.kindFor(name, format);
      kind.seen = true;
      kinds.set(name, kind);
      // Only XML has more than one kind.
      if (format.name !== 'xml') break;
    }
    return [...kinds.values()];
  }

  private observe(kind: RecordKind, records: SampleRecords, rules: ShapeRules): void {
    kind.shape = growShape(kind.shape, records, rules, this.notify);
    reviewValues(kind.shape, records, rules, this.notify);
  }

  private async kindFor(name: string, format: FormatOptions): Promise<RecordKind> {
    const isMain = name === mainKindOf(format);
    let kind = isMain ? this.kinds.get(this.table) : [...this.kinds.values()].find((other) => other.kind === name);
    if (!kind) {
      const table = isMain ? this.table : this.newTableName(name);
      kind = await RecordKind.open(name, table, this.stores, this.settings);
      this.kinds.set(table, kind);
    }
    // With --table, inputs whose records have different tags may share one table.
    kind.kind = name;
    return kind;
  }

  /** An unused name for the root table of a further kind of record. */
  private newTableName(kind: string): string {
    const prefix = this.settings.table ? `${this.table}_` : '';
    const taken = [...this.kinds.values()].flatMap((other) => other.tableNames);
    return new Namer(taken).claim(prefix + (snakeCase(kind) || 'record'));
  }

  private async planKinds(format: FormatOptions): Promise<KindPlan[]> {
    const kinds = [...this.kinds.values()];
    const plans: KindPlan[] = [];
    for (const kind of kinds.filter(({ seen }) => seen)) {
      const otherTables = kinds.filter((other) => other !== kind).flatMap((other) => other.tableNames);
      plans.push(await kind.plan(format, kind.table === this.table ? this.declarations : [], otherTables));
    }
    return plans;
  }

  private compile(format: FormatOptions, plans: KindPlan[]): Mapping {
    const tables = Object.fromEntries(plans.flatMap(({ specs }) => Object.entries(specs)));
    this.latestSpec = { record: format.records.length > 0 ? format.records : undefined, tables };
    const mapping: Mapping = { where: [], tables: plans.length > 0 ? this.compileTables(plans) : [] };
    for (const plan of plans) annotateTables(mapping, plan);
    const lacksKey = mapping.tables.some(({ schema }) => schema.main && schema.key.length === 0);
    if (this.settings.write === 'upsert' && lacksKey) {
      throw new EtlError('ETL_USAGE', '--write upsert needs a key.', {
        hint: 'Name one with --key; inspect lists candidates.',
      });
    }
    return mapping;
  }

  private compileTables(plans: KindPlan[]): Mapping['tables'] {
    try {
      const record = plans.map(({ expected }) => expected.kind);
      return new TableCompiler({ ...this.latestSpec, record }, new ValueCompiler('.')).all();
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      throw new EtlError('ETL_USAGE', `${String(error.keyPath[1])}: ${error.message}`, { hint: error.hint });
    }
  }
}

/** Adds to the compiled tables of one kind of record what inference knows and a pipeline cannot express. */
function annotateTables(mapping: Mapping, { schema: inferred, specs, fixedTables }: KindPlan): void {
  for (const { schema } of mapping.tables.filter((table) => Object.hasOwn(specs, table.schema.name))) {
    const layout = inferred.tables.find(({ name }) => name === schema.name);
    schema.inferred = !fixedTables.includes(schema.name);
    schema.backfill = layout?.backfill;
    for (const { name, path, companion } of layout?.columns ?? []) {
      const column = schema.columns.find((each) => each.name === name);
      if (column && !companion) column.spelling = fieldAt(inferred.shape, path).value.spelling;
    }
  }
}
