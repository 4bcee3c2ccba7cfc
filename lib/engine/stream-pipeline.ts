import { pipeline } from 'node:stream/promises';
import type { Settings } from '../config/settings.js';
import type { Batch, ReadPosition, Segment } from '../core/batch.js';
import { EtlError, messageOf } from '../core/errors.js';
import type { Bytes } from '../core/peekable.js';
import { stopped } from '../core/retry.js';
import type { Deduplicator } from '../dedup/deduplicator.js';
import { boundaryGuess } from '../formats/index.js';
import type { Input } from '../sources/input.js';
import type { Plan } from './plan/plan.js';
import type { Planner } from './plan/planner.js';
import type { InputDigest } from './resume/input-digest.js';
import { Batcher } from './stages/batcher.js';
import { Chunker } from './stages/chunker.js';
import { FanOut } from './stages/fan-out.js';
import { ParseStage } from './stages/parse-stage.js';
import type { TargetWriter } from './target-writer.js';
import type { ParserPool } from './threads/parser-pool.js';

/** What all the inputs of a run share. */
export interface RunResources {
  settings: Settings;
  pool: ParserPool;
  dedup: Deduplicator;
  signal: AbortSignal | undefined;
}

/** Consecutive bytes of an input, as UTF-8. */
export interface ByteRange {
  bytes: Bytes & { close(): void };
  /** It has taken in all that comes before the bytes. */
  digest: InputDigest;
  /** Where parsing starts. Any bytes before that are only hashed, to see that they are the committed ones. */
  from: ReadPosition;
  /** The input ends with these bytes. */
  last: boolean;
}

/** How far the parsing of a stretch came. */
export interface ParsedRange {
  /** The end of the last whole record. */
  end: ReadPosition;
  /** What was passed over outside the records, by path. */
  outside: Map<string, number>;
}

/** The way of an input's bytes through the stages, into the targets. */
export class StreamPipeline {
  /** The records that were handed to the targets. */
  records = 0;
  /** What ended the reading early. */
  private failure: unknown;

  constructor(
    private readonly input: Pick<Input, 'name' | 'location'>,
    private readonly plan: Plan,
    private readonly receivers: { writer: TargetWriter; loadId: string }[],
    private readonly resources: RunResources,
  ) {}

  /** Parses and commits, a batch at a time. The records before an error are committed. */
  async stream(byteRange: ByteRange, revise: Planner['revise']): Promise<ParsedRange> {
    const { settings, dedup, signal } = this.resources;
    const [chunker, parse] = this.parsingStages(byteRange, revise);
    const fanOut = this.fanOut(byteRange.digest);
    // A pipe that has gone quiet would otherwise hold the pipeline open after its end has failed.
    fanOut.on('close', () => byteRange.bytes.close());
    const batcher = new Batcher(settings.batchSize);
    await this.settle(
      fanOut,
      pipeline(this.unparsed(byteRange), chunker, parse, dedup.stream(), batcher, fanOut, { signal }),
    );
    if (this.failure) throw this.failure;
    return { end: parse.position, outside: parse.outside };
  }

  /** The first half of `stream`, for a stretch that fits in memory. It throws if a record outgrows the plan. */
  async parse(byteRange: ByteRange): Promise<ParsedRange & { segments: Segment[] }> {
    const outgrown = (): Promise<Plan> => Promise.reject(new Error('a record has outgrown the plan'));
    const [chunker, parse] = this.parsingStages(byteRange, outgrown);
    const segments: Segment[] = [];
    await pipeline(this.unparsed(byteRange), chunker, parse, async (parsed: AsyncIterable<Segment>) => {
      for await (const segment of parsed) segments.push(this.resources.dedup.judge(segment));
    });
    if (this.failure) throw this.failure;
    return { segments, end: parse.position, outside: parse.outside };
  }

  /** The second half. The segments are in memory anyway, so only their number of records limits a batch. */
  commit(segments: Segment[], digest: InputDigest): Promise<void> {
    const { settings, signal } = this.resources;
    const fanOut = this.fanOut(digest);
    return this.settle(fanOut, pipeline(segments, new Batcher(settings.batchSize, Infinity), fanOut, { signal }));
  }

  private parsingStages({ bytes, digest, from, last }: ByteRange, revise: Planner['revise']): [Chunker, ParseStage] {
    const { plan } = this;
    const { pool } = this.resources;
    const halt = (error: unknown): void => {
      this.failure = error;
      bytes.close();
    };
    const isWhole = (): boolean => last && this.failure === undefined;
    return [
      new Chunker(pool.buffers, boundaryGuess(plan.format)),
      new ParseStage({ pool, plan, revise, source: this.input.name, from, digest, isWhole, halt }),
    ];
  }

  private fanOut(digest: InputDigest): FanOut {
    const { name: source, location } = this.input;
    const { format, pipelineFile, options } = this.plan;
    const recipe = { source, location, format: JSON.stringify(format), pipelineFile, options };
    const deliver = (batch: Batch): Promise<void>[] => {
      const head = digest.headAt(batch[batch.length - 1].end);
      for (const { statuses } of batch) this.records += statuses.length;
      return this.receivers.map(({ writer, loadId }) => writer.deliver(batch, { id: loadId, ...head, ...recipe }));
    };
    return new FanOut(deliver, this.resources.settings.writeConcurrency);
  }

  private async settle(fanOut: FanOut, flowing: Promise<void>): Promise<void> {
    try {
      await flowing;
    } catch (error) {
      await fanOut.settled();
      throw fanOut.failure ?? (this.resources.signal?.aborted ? stopped() : error);
    }
  }

  private async *unparsed({ bytes, digest, from }: ByteRange): Bytes {
    let skip = from.offset - digest.offset;
    for await (const piece of this.readable(bytes)) {
      const skipped = Math.min(skip, piece.length);
      digest.update(piece.subarray(0, skipped));
      skip -= skipped;
      if (skipped < piece.length) yield piece.subarray(skipped);
    }
  }

  /** Ends quietly at an error, so that the records before it go all the way. */
  private async *readable(bytes: Bytes): Bytes {
    try {
      yield* bytes;
    } catch (cause) {
      this.failure ??= cannotRead(this.input.name, cause);
    }
  }
}

export function cannotRead(source: string, cause: unknown): EtlError {
  const known = cause instanceof EtlError ? cause : undefined;
  const reason = known?.reason ?? `it cannot be read: ${messageOf(cause)}.`;
  return new EtlError(known?.code ?? 'ETL_CORRUPT', reason, { position: { source }, hint: known?.hint, cause });
}
