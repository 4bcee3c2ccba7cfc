import { basename } from 'node:path';
import { ConfigError } from '../../config/config-error.js';
import { TableCompiler } from '../../config/pipeline/compile-tables.js';
import { ValueCompiler } from '../../config/pipeline/compile-values.js';
import type { PipelineSpec } from '../../config/pipeline/pipeline-schema.js';
import type { Settings } from '../../config/settings.js';
import { BadRecord, EtlError } from '../../core/errors.js';
import { recordTag, withoutPrefix } from '../../core/names.js';
import { createReader, type FormatOptions } from '../../formats/index.js';
import { ReadStep } from '../../formats/reader.js';
import { type Declaration, parseDeclaredTypes } from '../../inference/declared.js';
import { fieldAt } from '../../inference/layout.js';
import { Namer, snakeCase } from '../../inference/naming.js';
import { kindOf } from '../../inference/record-checker.js';
import { type KindPlan, type KindSnapshot, RecordKind, type Stores } from '../../inference/record-kind.js';
import { ShapeObserver, type ShapeRules } from '../../inference/shape.js';
import { Fit, ShapeMatcher } from '../../inference/shape-matcher.js';
import type { Mapping } from '../../mapping/mapping.js';
import type { Content } from '../../sources/content.js';
import { type Input, isPipe } from '../../sources/input.js';
import { inputFormat } from '../../sources/input-format.js';
import type { TargetWriter } from '../target-writer.js';
import { CHUNK_BYTES } from '../threads/chunk-buffers.js';
import type { Plan } from './plan.js';
import { completeMapping, type Planner, planOf, type Sample } from './planner.js';

const ID_PREFIX = 'inferred ';

/** The name of the root table: the record's tag, else the file's name, else `records`. */
export function rootTableOf(input: Input, format: FormatOptions | undefined): string {
  const isNamed = !isPipe(input);
  // The part files of one table are named after its folder, above any partitions.
  const path = input.name.replace(/(?<=[^/.])(\/[^/]*=[^/]*)*\/part-\d[^/]*\.(parquet|avro)$/, '');
  const file = isNamed ? basename(path).replace(/(\.\w{1,7})?(\.(gz|bz2|zst|zstd))?$/i, '') : '';
  return new Namer([]).claim(snakeCase(format ? mainKind(format) : '') || snakeCase(file) || 'records');
}

/** The root table of the inferred loads that the ledger files under `id`. */
export function inferredTableOf(id: string): string | undefined {
  return id.startsWith(ID_PREFIX) ? id.slice(ID_PREFIX.length) : undefined;
}

/** A small input is seen whole. Of a large one, more would only delay the start: later records can revise the plan. */
function sampleOf(head: Buffer, complete: boolean): Sample {
  return { bytes: complete ? head : head.subarray(0, CHUNK_BYTES), context: '', last: complete };
}

function storesOf(targets: TargetWriter[]): Stores {
  return targets.flatMap((writer) =>
    writer.sink.schemas ? [{ store: writer.sink.schemas, retry: writer.retry.bind(writer) }] : [],
  );
}

function mainKind({ name, records }: FormatOptions): string {
  return name === 'xml' && records.length > 0 ? withoutPrefix(recordTag(records[0])) : '';
}

/** Writes a pipeline from the records themselves, and rewrites it when later ones outgrow it. */
export class InferringPlanner implements Planner {
  readonly id: string;
  /** The pipeline of the latest plan. */
  spec: PipelineSpec = { tables: {} };
  private readonly declarations: Declaration[];
  /** By root table. */
  private readonly kinds = new Map<string, RecordKind>();
  private stores: Stores = [];
  private latest: { text: string; mapping: Mapping } | undefined;

  constructor(
    private readonly table: string,
    private readonly settings: Settings,
    private readonly notify: (message: string) => void,
  ) {
    this.id = ID_PREFIX + table;
    this.declarations = settings.schema === undefined ? [] : parseDeclaredTypes(settings.schema);
  }

  async planFor(input: Input, content: Content, targets: TargetWriter[]): Promise<Plan> {
    const { format, description, head, complete } = await inputFormat(input, content, this.settings);
    this.notify(`Reading ${input.name} as ${description}.`);
    return this.planFrom(format, sampleOf(head, complete), targets);
  }

  planFrom(format: FormatOptions, sample: Sample, targets: TargetWriter[]): Promise<Plan> {
    this.stores = storesOf(targets);
    return this.revise({ format }, sample);
  }

  snapshot(): KindSnapshot[] {
    return Array.from(this.kinds.values(), (kind) => kind.snapshot());
  }

  restore(snapshot: KindSnapshot[], targets: TargetWriter[]): void {
    if (this.stores.length === 0) this.stores = storesOf(targets);
    this.kinds.clear();
    for (const kind of snapshot) this.kinds.set(kind.table, RecordKind.restore(kind, this.stores, this.settings));
  }

  async revise({ format }: Pick<Plan, 'format'>, sample: Sample): Promise<Plan> {
    const { infer, maxColumns, maxTables } = this.settings;
    const rules = {
      noTypes: !infer,
      looseStrings: this.settings.looseStrings,
      decimalComma: format.name === 'csv' && format.decimalComma,
      maxColumns,
      maxTables,
    };
    await this.kindFor(mainKind(format), format);
    while (await this.observe(format, sample, rules));

    const plans: KindPlan[] = [];
    for (const kind of this.kinds.values()) {
      const others = [...this.kinds.values()].filter((other) => other !== kind).flatMap((other) => other.tableNames);
      if (kind.seen) plans.push(await kind.plan(format, kind.table === this.table ? this.declarations : [], others));
    }
    for (const { rescuedIn } of plans) {
      if (rescuedIn)
        this.notify(`Some fields have no column in the existing table. They are kept as JSON in ${rescuedIn}.`);
    }
    const plan = planOf(format, this.compile(format, plans), this.settings);
    return { ...plan, expected: { kinds: plans.map(({ expected }) => expected), rules } };
  }

  /** Grows the shapes to hold the sample's records. Returns whether it must be done again. */
  private async observe(format: FormatOptions, { bytes, context, last }: Sample, rules: ShapeRules): Promise<boolean> {
    const { reader, tree } = createReader(format, this.settings.limits);
    const observer = new ShapeObserver(tree, rules, (hint) => this.notify(hint));
    const met = new Map<string, { kind: RecordKind; matcher: ShapeMatcher }>();
    const refused: BadRecord[] = [];
    let records = 0;
    reader.begin(bytes, context, last);
    for (let step = reader.next(); step === ReadStep.Record || step === ReadStep.Malformed; step = reader.next()) {
      if (step === ReadStep.Malformed && this.settings.onError !== 'permissive') continue;
      const root = step === ReadStep.Record ? reader.root : reader.blankRecord();
      const name = kindOf(tree, root);
      if (!met.has(name)) {
        if (this.kinds.size >= rules.maxTables || (step === ReadStep.Malformed && name !== mainKind(format))) continue;
        const kind = await this.kindFor(name, format);
        kind.seen = true;
        met.set(name, { kind, matcher: new ShapeMatcher(kind.shape, tree, rules) });
      }
      const known = met.get(name)!;
      records++;
      if (step === ReadStep.Malformed || !known.kind.grows || (known.matcher.match(root) & Fit.New) === 0) continue;
      try {
        known.kind.shape = observer.grow(known.kind.shape, root);
        known.matcher = new ShapeMatcher(known.kind.shape, tree, rules);
      } catch (error) {
        if (!(error instanceof BadRecord)) throw error;
        // One such record is rejected like any other. Many mean that the input as a whole needs another approach.
        if (refused.push(error) >= 20 && refused.length > records / 20)
          throw EtlError.of({ ...error, code: 'ETL_SCHEMA' });
      }
    }
    return observer.forgot;
  }

  private async kindFor(name: string, format: FormatOptions): Promise<RecordKind> {
    const isMain = name === mainKind(format);
    let kind = isMain ? this.kinds.get(this.table) : [...this.kinds.values()].find((other) => other.kind === name);
    if (!kind) {
      const wanted = `${this.settings.table ? `${this.table}_` : ''}${snakeCase(name) || 'record'}`;
      const table = isMain
        ? this.table
        : new Namer([...this.kinds.values()].flatMap((other) => other.tableNames)).claim(wanted);
      this.kinds.set(table, (kind = await RecordKind.open(name, table, this.stores, this.settings)));
    }
    // With --table, inputs whose records have different tags may share one table.
    kind.kind = name;
    return kind;
  }

  /** The same mapping as last time if nothing in it has changed, so that the targets are not prepared again. */
  private compile(format: FormatOptions, plans: KindPlan[]): Mapping {
    const tables = Object.fromEntries(plans.flatMap(({ specs }) => Object.entries(specs)));
    this.spec = { record: format.records.length > 0 ? format.records : undefined, tables };
    const mapping: Mapping = { where: [], tables: plans.length > 0 ? this.compileTables(plans) : [] };
    for (const { schema: inferred, specs, untouchable } of plans) {
      for (const { schema } of mapping.tables.filter((table) => Object.hasOwn(specs, table.schema.name))) {
        const layout = inferred.tables.find(({ name }) => name === schema.name);
        schema.inferred = !untouchable.includes(schema.name);
        schema.backfill = layout?.backfill;
        for (const { name, path } of layout?.columns ?? []) {
          const column = schema.columns.find((each) => each.name === name);
          if (column) column.spelling = fieldAt(inferred.shape, path).value.spelling;
        }
      }
    }
    if (
      this.settings.write === 'upsert' &&
      mapping.tables.some(({ schema }) => schema.main && schema.key.length === 0)
    ) {
      throw new EtlError('ETL_USAGE', '--write upsert needs a key.', {
        hint: 'Name one with --key; inspect lists candidates.',
      });
    }
    const text = JSON.stringify(mapping);
    if (this.latest?.text !== text) this.latest = { text, mapping: completeMapping(mapping, this.settings) };
    return this.latest.mapping;
  }

  private compileTables(plans: KindPlan[]): Mapping['tables'] {
    try {
      const record = plans.map(({ expected }) => expected.kind);
      return new TableCompiler({ ...this.spec, record }, new ValueCompiler('.')).all();
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      throw new EtlError('ETL_USAGE', `${String(error.place[1])}: ${error.message}`, { hint: error.hint });
    }
  }
}
