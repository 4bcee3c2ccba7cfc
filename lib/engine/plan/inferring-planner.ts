import type { PipelineSpec } from '../../config/pipeline/pipeline-schema.js';
import type { Settings } from '../../config/settings.js';
import type { TableSchema } from '../../core/schema.js';
import type { FormatOptions } from '../../formats/index.js';
import { type ChosenFormat, FormatChooser } from '../../inference/document/format-chooser.js';
import type { InputSample } from '../../inference/sample.js';
import { type InferenceSnapshot, SchemaInferrer } from '../../inference/schema-inferrer.js';
import { describeTable, type TargetSchemas } from '../../inference/stored-schemas.js';
import type { Mapping } from '../../mapping/mapping.js';
import type { Content } from '../../sources/content.js';
import type { Input } from '../../sources/input.js';
import { type InputFormat, inputFormat } from '../../sources/input-format.js';
import type { Notify } from '../load-request.js';
import type { TargetWriter } from '../target-writer.js';
import { CHUNK_BYTES } from '../threads/chunk-buffers.js';
import type { Plan } from './plan.js';
import { completeMapping, type Planner, planOf, storesEnvelope } from './planner.js';

const ID_PREFIX = 'inferred ';

/** The root table of the inferred loads that the ledger files under `id`. */
export function inferredTableOf(id: string): string | undefined {
  return id.startsWith(ID_PREFIX) ? id.slice(ID_PREFIX.length) : undefined;
}

/** The Planner of a load without a pipeline. The inference itself is in `inference/schema-inferrer.ts`. */
export class InferringPlanner implements Planner {
  readonly id: string;
  private readonly inferrer: SchemaInferrer;
  private chooser: FormatChooser | undefined;
  private readonly chosen = new WeakMap<Content, Promise<ChosenFormat>>();
  private latest: { json: string; mapping: Mapping } | undefined;

  constructor(
    private readonly table: string,
    private readonly settings: Settings,
    private readonly notify: Notify,
  ) {
    this.id = ID_PREFIX + table;
    this.inferrer = new SchemaInferrer(table, settings, notify);
  }

  /** The pipeline of the latest plan. */
  get spec(): PipelineSpec {
    return this.inferrer.spec;
  }

  async otherTableOf(input: Input, content: Content, targets: TargetWriter[]): Promise<string | undefined> {
    const { table } = await this.choose(input, content, targets);
    return table === this.table ? undefined : table;
  }

  /** How the input is read. It must belong to this planner's table. */
  async formatOf(input: Input, content: Content, targets: TargetWriter[]): Promise<InputFormat> {
    return (await this.choose(input, content, targets)).input!;
  }

  async planFor(input: Input, content: Content, targets: TargetWriter[]): Promise<Plan> {
    const { format, description, head, complete } = await this.formatOf(input, content, targets);
    this.notify(`Reading ${input.name} as ${description}.`, 'routine');
    if (!input.growth) this.inferrer.beginInput();
    // A small input is sampled whole. A longer sample of a large input would only delay the start, since later
    // records can revise the plan.
    const bytes = complete ? head : head.subarray(0, CHUNK_BYTES);
    return this.planFrom(format, { bytes, context: '', last: complete }, targets);
  }

  planFrom(format: FormatOptions, sample: InputSample, targets: TargetWriter[]): Promise<Plan> {
    this.inferrer.useStores(storesOf(targets));
    return this.revise({ format }, sample);
  }

  async revise({ format }: Pick<Plan, 'format'>, sample: InputSample): Promise<Plan> {
    const { mapping, expected } = await this.inferrer.infer(format, sample);
    // An unchanged mapping stays the same object, so that the targets are not prepared again.
    const json = JSON.stringify(mapping);
    if (this.latest?.json !== json) this.latest = { json, mapping: completeMapping(mapping, this.settings) };
    return { ...planOf(format, this.latest.mapping, this.settings), expected };
  }

  async usersTable(targets: TargetWriter[]): Promise<TableSchema[]> {
    const existing = await describeTable(storesOf(targets), this.table);
    if (!existing || existing.inferred) return [];
    const columns = existing.columns.map(({ name, type }, position) => ({ name, type, required: false, position }));
    return [{ name: this.table, columns, key: [], keep: 'last', main: true }];
  }

  absentKinds(): string[] {
    return this.inferrer.absentKinds();
  }

  snapshot(): InferenceSnapshot {
    return this.inferrer.snapshot();
  }

  restore(snapshot: InferenceSnapshot, targets: TargetWriter[]): void {
    this.inferrer.restore(snapshot, storesOf(targets));
  }

  private choose(input: Input, content: Content, targets: TargetWriter[]): Promise<ChosenFormat> {
    const { table, inferrer, settings, chosen } = this;
    const stores = storesOf(targets);
    inferrer.useStores(stores);
    const isStored = storesEnvelope(
      settings,
      targets.some(({ sink }) => sink.isAppendOnly),
    );
    const chooser = (this.chooser ??= new FormatChooser(table, inferrer, stores, settings, isStored, this.notify));
    if (!chosen.has(content)) {
      chosen.set(
        content,
        inputFormat(input, content, settings).then((detected) => chooser.choose(input, detected)),
      );
    }
    return chosen.get(content)!;
  }
}

function storesOf(targets: TargetWriter[]): TargetSchemas[] {
  return targets.flatMap((writer) =>
    writer.sink.schemas ? [{ store: writer.sink.schemas, retry: writer.retry.bind(writer) }] : [],
  );
}
