import { Transform, type TransformCallback } from 'node:stream';
import { countLines } from '../../core/ascii.js';
import type { ReadPosition, Segment } from '../../core/batch.js';
import { EtlError, formatCount, type Problem } from '../../core/errors.js';
import { DEFAULT_LIMITS } from '../../core/limits.js';
import { type Plan, schemaOf } from '../plan/plan.js';
import type { Planner } from '../plan/planner.js';
import { CHUNK_BYTES } from '../threads/chunk-buffers.js';
import type { ParseResult } from '../threads/chunk-parser.js';
import type { ParserPool } from '../threads/parser-pool.js';
import type { Chunk } from './chunker.js';
import type { RangeSource } from './range-source.js';

/** Each thread has one chunk to parse and one waiting. */
const CHUNKS_PER_THREAD = 2;

interface PendingChunk {
  chunk: Chunk;
  /** A parse that was started on the assumption that the chunk begins in this context, under this plan. */
  guess?: { plan: Plan; context: string; result: Promise<ParseResult> };
}

/**
 * Turns chunks into segments, in order, with several chunks in the pool at once. A chunk is sent to the pool on the
 * guess that the previous chunk ends at a record boundary and in the same context. The guess is checked when the
 * chunk's turn comes. If it was wrong, the chunk is parsed again, appended to the leftover of the previous chunk. The
 * result is therefore that of one sequential reader.
 */
export class ParseStage extends Transform {
  /** How often content outside the records was skipped, by path. */
  readonly unmapped = new Map<string, number>();
  /** The end of the last segment. */
  position: ReadPosition;
  private readonly pending: PendingChunk[] = [];
  /** The bytes after `position` that make no whole record yet. */
  private leftover: Buffer[] = [];
  /** A large leftover is parsed again only when it has doubled, which keeps the cost of a huge record linear. */
  private retryAtLength = 0;
  /** The last chunk ended as guessed, so parsing the next chunks ahead is worthwhile. */
  private guessesHold = false;
  private halted = false;
  /** One promise for each recent chunk, which resolves when the chunk's segments are pushed. */
  private turns: Promise<void>[] = [];
  /** Set while waiting for the next stage to ask for more. */
  private onRead: (() => void) | undefined;

  constructor(
    private readonly source: RangeSource,
    private readonly pool: ParserPool,
    private plan: Plan,
    private readonly revise: Planner['revise'],
  ) {
    super({ objectMode: true, highWaterMark: 1 });
    this.position = source.range.from;
  }

  override _transform(chunk: Chunk, _: string, done: TransformCallback): void {
    this.pending.push({ chunk });
    this.speculate();
    const turn = (this.turns.at(-1) ?? Promise.resolve()).then(() => this.emitNextChunk());
    turn.catch((error: Error) => this.destroy(error));
    this.turns.push(turn);
    if (this.turns.length <= CHUNKS_PER_THREAD * this.pool.size) done();
    else this.turns.shift()!.then(() => done(), done);
  }

  override _flush(done: TransformCallback): void {
    Promise.all(this.turns).then(() => done(), done);
  }

  override _read(size: number): void {
    this.onRead?.();
    super._read(size);
  }

  private speculate(): void {
    if (!this.guessesHold || this.halted) return;
    const { context } = this.position;
    for (const entry of this.pending.filter(({ guess }) => !guess)) {
      entry.guess = { plan: this.plan, context, result: this.parse(entry.chunk, context) };
      entry.guess.result.catch(() => {});
    }
  }

  private parse({ bytes, final }: Chunk, context: string): Promise<ParseResult> {
    const { name, endsInput } = this.source;
    return this.pool.parse(this.plan, { chunk: bytes, context, last: final && endsInput, source: name });
  }

  private async emitNextChunk(): Promise<void> {
    const { chunk, guess } = this.pending.shift()!;
    if (this.halted || this.destroyed) return;
    const { context } = this.position;
    let result = await guess?.result;
    const wasRight = this.leftover.length === 0 && guess?.context === context && guess.plan === this.plan;
    if (!result || !wasRight) {
      const bytes = this.appendToLeftover(result?.chunk ?? chunk.bytes, chunk.final);
      if (!bytes) return;
      result = await this.parse({ bytes, final: chunk.final }, context);
    }

    for (;;) {
      const segments = this.locate(result, chunk.final);
      this.guessesHold = this.leftover.length === 0 && (context === '' || context === this.position.context);
      this.speculate();
      for (const segment of segments) {
        const hasRoom = this.push(segment);
        if (hasRoom || this.readableLength === 0) continue;
        await new Promise<void>((resolve) => {
          this.onRead = resolve;
        });
      }
      if (!result.outgrown || this.halted) return;
      result = await this.parseRevised(chunk.final);
    }
  }

  /** The leftover starts with a record that does not fit the plan. Revises the plan, and parses the leftover again. */
  private async parseRevised(final: boolean): Promise<ParseResult> {
    const { context } = this.position;
    const [bytes] = this.leftover;
    this.plan = await this.revise!(this.plan, { bytes, context, last: final && this.source.endsInput });
    const result = await this.parse({ bytes: this.takeLeftover(bytes.length), final }, context);
    if (result.outgrown && result.segments.every(({ raw }) => raw.length === 0)) {
      throw new EtlError('ETL_INTERNAL', 'a record does not fit the tables that were made for it.', {
        position: { source: this.source.name, line: this.position.line },
      });
    }
    return result;
  }

  /** Returns the leftover and the chunk in one buffer, or undefined if it is too soon to parse them again. */
  private appendToLeftover(bytes: Uint8Array, final: boolean): Uint8Array | undefined {
    if (this.leftover.length === 0) return bytes;
    this.leftover.push(Buffer.from(bytes));
    this.pool.buffers.give(bytes);
    const length = this.leftover.reduce((sum, piece) => sum + piece.length, 0);
    return length < this.retryAtLength && !final ? undefined : this.takeLeftover(length);
  }

  private takeLeftover(length: number): Uint8Array {
    const joined = this.pool.buffers.take(length);
    let at = 0;
    for (const piece of this.leftover.splice(0)) at += piece.copy(joined, at);
    return joined.subarray(0, length);
  }

  /** Gives the segments their positions in the input, and keeps the rest of the chunk as the leftover. */
  private locate({ chunk, segments: parsed, failure, unmapped, outgrown }: ParseResult, final: boolean): Segment[] {
    const { digest } = this.source.range;
    const start = this.position.offset;
    const schema = schemaOf(this.plan);
    const segments = parsed.map(({ context, ...rest }): Segment => {
      const { offset, line } = this.position;
      digest.update(rest.raw);
      this.position = {
        offset: offset + rest.raw.length,
        line: line + countLines(rest.raw, 0, rest.raw.length),
        context,
      };
      return { ...rest, offset, line, schema, end: { ...this.position, digest: digest.value }, last: false };
    });
    for (const [path, count] of unmapped) this.unmapped.set(path, (this.unmapped.get(path) ?? 0) + count);

    const consumed = this.position.offset - start;
    const endsInput = final && this.source.endsInput && !outgrown;
    const lastSegment = segments[segments.length - 1];
    lastSegment.release = (): void => this.pool.buffers.give(chunk);
    lastSegment.last = endsInput && !failure;
    if (endsInput) digest.end();
    if (failure) this.halt(failure, chunk.subarray(consumed, Math.max(consumed, failure.at)));
    else if (outgrown) this.leftover = [Buffer.from(chunk.subarray(consumed))];
    else if (consumed < chunk.length) this.keepLeftover(chunk.subarray(consumed));
    return segments;
  }

  private keepLeftover(rest: Uint8Array): void {
    const { recordBytes } = this.plan.limits;
    this.leftover = [Buffer.from(rest)];
    this.retryAtLength = rest.length > CHUNK_BYTES ? Math.min(2 * rest.length, recordBytes + 1) : 0;
    // The readers skip a record that is too large. This bounds what else may never end, such as text between records.
    const limit = Math.max(recordBytes, DEFAULT_LIMITS.recordBytes) + CHUNK_BYTES;
    if (rest.length <= limit) return;
    const reason = `no record ends within ${formatCount(limit)} bytes of here.`;
    this.halt(
      { code: 'ETL_CORRUPT', reason, hint: 'Check --record, or raise --max-record-size.' },
      rest.subarray(0, 0),
    );
  }

  /**
   * Stops the reading. The stage still ends normally, so that the records before the problem are committed. `before`
   * holds the bytes between the last segment and the problem.
   */
  private halt(problem: Problem, before: Uint8Array): void {
    const { offset, line } = this.position;
    const position = {
      source: this.source.name,
      byte: offset + before.length,
      line: line + countLines(before, 0, before.length),
    };
    this.halted = true;
    this.source.halt(EtlError.of(problem, position));
  }
}
