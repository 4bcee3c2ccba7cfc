import type { PipelineSpec } from '../../config/pipeline/pipeline-schema.js';
import type { Settings } from '../../config/settings.js';
import type { FormatOptions } from '../../formats/index.js';
import type { KindSnapshot, TargetSchemas } from '../../inference/record-kind.js';
import type { InputSample } from '../../inference/sample.js';
import { SchemaInferrer } from '../../inference/schema-inferrer.js';
import { refineFormat } from '../../inference/shapes/refine-format.js';
import type { Mapping } from '../../mapping/mapping.js';
import type { Content } from '../../sources/content.js';
import type { Input } from '../../sources/input.js';
import { inputFormat } from '../../sources/input-format.js';
import type { Notify } from '../load-request.js';
import type { TargetWriter } from '../target-writer.js';
import { CHUNK_BYTES } from '../threads/chunk-buffers.js';
import type { Plan } from './plan.js';
import { completeMapping, type Planner, planOf } from './planner.js';

const ID_PREFIX = 'inferred ';

/** The root table of the inferred loads that the ledger files under `id`. */
export function inferredTableOf(id: string): string | undefined {
  return id.startsWith(ID_PREFIX) ? id.slice(ID_PREFIX.length) : undefined;
}

/** The Planner of a load without a pipeline. The inference itself is in `inference/schema-inferrer.ts`. */
export class InferringPlanner implements Planner {
  readonly id: string;
  private readonly inferrer: SchemaInferrer;
  private latest: { json: string; mapping: Mapping } | undefined;

  constructor(
    table: string,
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

  async planFor(input: Input, content: Content, targets: TargetWriter[]): Promise<Plan> {
    const { format, description, head, complete } = refineFormat(
      await inputFormat(input, content, this.settings),
      this.settings,
    );
    this.notify(`Reading ${input.name} as ${description}.`, 'routine');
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

  snapshot(): KindSnapshot[] {
    return this.inferrer.snapshot();
  }

  restore(snapshot: KindSnapshot[], targets: TargetWriter[]): void {
    this.inferrer.restore(snapshot, storesOf(targets));
  }
}

function storesOf(targets: TargetWriter[]): TargetSchemas[] {
  return targets.flatMap((writer) =>
    writer.sink.schemas ? [{ store: writer.sink.schemas, retry: writer.retry.bind(writer) }] : [],
  );
}
