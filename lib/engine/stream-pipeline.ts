/** The path of the data: joins the stages that take a range of an input's bytes into the targets. */
import { pipeline } from 'node:stream/promises';
import type { Settings } from '../config/settings.js';
import type { Batch, ReadPosition, Segment } from '../core/batch.js';
import type { Deduplicator } from '../dedup/deduplicator.js';
import { boundaryGuess, envelopeOf } from '../formats/index.js';
import type { Input } from '../sources/input.js';
import type { Plan } from './plan/plan.js';
import type { Planner } from './plan/planner.js';
import type { InputDigest, InputFingerprint } from './resume/input-digest.js';
import { Batcher } from './stages/batcher.js';
import { Chunker } from './stages/chunker.js';
import { FanOut } from './stages/fan-out.js';
import { ParseStage } from './stages/parse-stage.js';
import { type ByteRange, RangeSource } from './stages/range-source.js';
import type { TargetWriter } from './target-writer.js';
import type { ParserPool } from './threads/parser-pool.js';

/** What all the inputs of a run share. */
export interface RunResources {
  readonly settings: Settings;
  readonly pool: ParserPool;
  readonly dedup: Deduplicator;
  readonly signal: AbortSignal | undefined;
}

/** How the ranges of one input are parsed, and where their rows go. */
export interface RangeSetup {
  readonly input: Pick<Input, 'name' | 'location'>;
  readonly plan: Plan;
  /** Called when a record does not fit an inferred plan. */
  readonly revise?: Planner['revise'];
  readonly targets: { writer: TargetWriter; loadId: string }[];
  readonly resources: RunResources;
  /** Called as each batch goes to the targets, with the number of the range's records so far. */
  onRecords?(records: number): void;
}

export interface RangeResult {
  /** The end of the last whole record. */
  end: ReadPosition;
  /** The number of records that went to the targets. */
  records: number;
  /** How often content outside the records was skipped, by path. */
  unmapped: Map<string, number>;
  /** Of the input up to `end`. */
  fingerprint: InputFingerprint;
}

export type ParsedRange = Pick<RangeResult, 'end' | 'unmapped'> & { segments: Segment[] };

/** Parses a range and commits it, a batch at a time. The records before an error are committed. */
export async function runRange(range: ByteRange, setup: RangeSetup): Promise<RangeResult> {
  const { settings, pool, dedup, signal } = setup.resources;
  const source = new RangeSource(setup.input.name, range);
  const chunker = new Chunker(pool.buffers, boundaryGuess(setup.plan.format));
  const parse = new ParseStage(source, pool, setup.plan, setup.revise);
  const batcher = new Batcher(settings.batchSize);
  const fanOut = fanOutFor(setup, range.digest);
  // If a target fails while a pipe is silent, the pending read would otherwise keep the pipeline from ending.
  fanOut.on('close', () => range.bytes.close());

  await fanOut.waitFor(pipeline(source.bytes(), chunker, parse, dedup.stream(), batcher, fanOut, { signal }), signal);

  source.throwIfFailed();
  const { fingerprint } = range.digest;
  return { end: parse.position, records: fanOut.records, unmapped: parse.unmapped, fingerprint };
}

/** The first half of `runRange`, for a range that fits in memory. Throws if a record does not fit the plan. */
export async function parseRange(range: ByteRange, { input, plan, resources }: RangeSetup): Promise<ParsedRange> {
  const { pool, dedup } = resources;
  const source = new RangeSource(input.name, range);
  const chunker = new Chunker(pool.buffers, boundaryGuess(plan.format));
  const parse = new ParseStage(source, pool, plan, () => Promise.reject(new Error('a record has outgrown the plan')));
  const segments: Segment[] = [];
  await pipeline(source.bytes(), chunker, parse, async (parsed: AsyncIterable<Segment>) => {
    for await (const segment of parsed) segments.push(dedup.classify(segment));
  });
  source.throwIfFailed();
  return { segments, end: parse.position, unmapped: parse.unmapped };
}

/** The second half of `runRange`. `digest` must have hashed the segments. Returns their number of records. */
export async function commitRange(segments: Segment[], digest: InputDigest, setup: RangeSetup): Promise<number> {
  const { settings, signal } = setup.resources;
  // The segments are in memory anyway, so only the number of records limits a batch.
  const batcher = new Batcher(settings.batchSize, Infinity);
  const fanOut = fanOutFor(setup, digest);
  await fanOut.waitFor(pipeline(segments, batcher, fanOut, { signal }), signal);
  return fanOut.records;
}

function fanOutFor({ input, plan, targets, resources, onRecords }: RangeSetup, digest: InputDigest): FanOut {
  const { name: source, location } = input;
  const { pipelineFile, options } = plan;
  const hasOpenRows = envelopeOf(plan.format)?.stored;
  const description = { source, location, format: JSON.stringify(plan.format), pipelineFile, options, hasOpenRows };
  const write = (batch: Batch): Promise<void>[] => {
    const head = digest.headAt(batch[batch.length - 1].end);
    onRecords?.(fanOut.records);
    return targets.map(({ writer, loadId }) => writer.write(batch, { id: loadId, ...head, ...description }));
  };
  const fanOut = new FanOut(write, resources.settings.writeConcurrency);
  return fanOut;
}
