import { Transform, type TransformCallback } from 'node:stream';
import { countLines } from '../../core/ascii.js';
import type { ReadPosition, Segment } from '../../core/batch.js';
import { EtlError, formatCount, type Problem } from '../../core/errors.js';
import { DEFAULT_LIMITS } from '../../core/limits.js';
import { type Plan, schemaOf } from '../plan/plan.js';
import type { Planner } from '../plan/planner.js';
import type { InputDigest } from '../resume/input-digest.js';
import { CHUNK_BYTES } from '../threads/chunk-buffers.js';
import type { ParseResult } from '../threads/chunk-parser.js';
import type { ParserPool } from '../threads/parser-pool.js';
import type { Chunk } from './chunker.js';

export interface ParseSetup {
  pool: ParserPool;
  plan: Plan;
  revise: Planner['revise'];
  source: string;
  from: ReadPosition;
  digest: InputDigest;
  /** Whether the final chunk is the true end of the input. */
  isWhole(): boolean;
  /** Stops the reading. The stage still ends normally, so that the records before the error are committed. */
  halt(error: EtlError): void;
}

interface Pending {
  chunk: Chunk;
  /** A parse that was started on the assumption that the chunk begins in this context. */
  guess?: { plan: Plan; context: string; result: Promise<ParseResult> };
}

/**
 * Turns chunks into segments, in order, with several chunks in the pool at once. A chunk is sent off on the guess
 * that the one before it ends cleanly and in the same context. That is checked when its turn comes, and if it was
 * wrong, the chunk is parsed again behind what the other left over. So the result is that of one sequential reader.
 */
export class ParseStage extends Transform {
  /** What was passed over outside the records, by path. */
  readonly outside = new Map<string, number>();
  /** The end of the last segment. */
  position: ReadPosition;
  private readonly pending: Pending[] = [];
  private plan: Plan;
  private leftover: Buffer[] = [];
  /** A large leftover is parsed again only when it has doubled, which keeps the cost of a huge record linear. */
  private retryAt = 0;
  /** The last guess was, or would have been, right. */
  private steady = false;
  private halted = false;
  private settled: Promise<void>[] = [];
  private wanted: (() => void) | undefined;

  constructor(private readonly setup: ParseSetup) {
    super({ objectMode: true, highWaterMark: 1 });
    this.plan = setup.plan;
    this.position = setup.from;
  }

  override _transform(chunk: Chunk, _: string, done: TransformCallback): void {
    this.pending.push({ chunk });
    this.speculate();
    const turn = (this.settled.at(-1) ?? Promise.resolve()).then(() => this.settleNext());
    turn.catch((error: Error) => this.destroy(error));
    this.settled.push(turn);
    if (this.settled.length <= 2 * this.setup.pool.size) done();
    else this.settled.shift()!.then(() => done(), done);
  }

  override _flush(done: TransformCallback): void {
    Promise.all(this.settled).then(() => done(), done);
  }

  override _read(size: number): void {
    this.wanted?.();
    super._read(size);
  }

  private speculate(): void {
    if (!this.steady || this.halted) return;
    const { context } = this.position;
    for (const entry of this.pending.filter(({ guess }) => !guess)) {
      entry.guess = { plan: this.plan, context, result: this.parse(entry.chunk, context) };
      entry.guess.result.catch(() => {});
    }
  }

  private parse({ bytes, final }: Chunk, context: string): Promise<ParseResult> {
    const { pool, source, isWhole } = this.setup;
    return pool.parse(this.plan, { chunk: bytes, context, last: final && isWhole(), source });
  }

  private async settleNext(): Promise<void> {
    const { chunk, guess } = this.pending.shift()!;
    if (this.halted || this.destroyed) return;
    const { context } = this.position;
    let result = await guess?.result;
    if (!result || this.leftover.length > 0 || guess!.context !== context || guess!.plan !== this.plan) {
      const bytes = this.behindLeftover(result?.chunk ?? chunk.bytes, chunk.final);
      if (!bytes) return;
      result = await this.parse({ bytes, final: chunk.final }, context);
    }

    for (;;) {
      const segments = this.place(result, chunk.final);
      this.steady = this.leftover.length === 0 && (context === '' || context === this.position.context);
      this.speculate();
      for (const segment of segments) {
        if (!this.push(segment) && this.readableLength > 0)
          await new Promise<void>((resolve) => (this.wanted = resolve));
      }
      if (!result.outgrown || this.halted) return;
      result = await this.parseRevised(chunk.final);
    }
  }

  /** Has the plan revised for the leftover, which starts with a record that outgrew it, and parses that again. */
  private async parseRevised(final: boolean): Promise<ParseResult> {
    const { revise, isWhole } = this.setup;
    const { context } = this.position;
    const length = this.leftover[0].length;
    this.plan = await revise!(this.plan, { bytes: this.leftover[0], context, last: final && isWhole() });
    const result = await this.parse({ bytes: this.joinLeftover(length), final }, context);
    if (result.outgrown && result.segments.every(({ raw }) => raw.length === 0)) {
      throw new EtlError('ETL_INTERNAL', 'a record does not fit the tables that were made for it.', {
        position: { source: this.setup.source, line: this.position.line },
      });
    }
    return result;
  }

  /** The leftover and the chunk in one buffer, or nothing if it is too soon to try again. */
  private behindLeftover(bytes: Uint8Array, final: boolean): Uint8Array | undefined {
    if (this.leftover.length === 0) return bytes;
    const { buffers } = this.setup.pool;
    this.leftover.push(Buffer.from(bytes));
    buffers.give(bytes);
    const length = this.leftover.reduce((sum, piece) => sum + piece.length, 0);
    return length < this.retryAt && !final ? undefined : this.joinLeftover(length);
  }

  private joinLeftover(length: number): Uint8Array {
    const joined = this.setup.pool.buffers.take(length);
    this.leftover.splice(0).reduce((at, piece) => at + piece.copy(joined, at), 0);
    return joined.subarray(0, length);
  }

  /** Gives the segments their place in the input, and keeps what they do not cover. */
  private place({ chunk, segments: parsed, failure, outside, outgrown }: ParseResult, final: boolean): Segment[] {
    const { digest, pool, isWhole } = this.setup;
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
    for (const [path, count] of outside) this.outside.set(path, (this.outside.get(path) ?? 0) + count);

    const consumed = this.position.offset - start;
    const last = segments[segments.length - 1];
    last.release = (): void => pool.buffers.give(chunk);
    last.last = final && isWhole() && !failure && !outgrown;
    if (final && isWhole() && !outgrown) digest.end();
    if (failure) this.halt(failure, chunk.subarray(consumed, Math.max(consumed, failure.at)));
    else if (outgrown) this.leftover = [Buffer.from(chunk.subarray(consumed))];
    else if (consumed < chunk.length) this.keep(chunk.subarray(consumed));
    return segments;
  }

  private keep(rest: Uint8Array): void {
    const { recordBytes } = this.plan.limits;
    this.leftover = [Buffer.from(rest)];
    this.retryAt = rest.length > CHUNK_BYTES ? Math.min(2 * rest.length, recordBytes + 1) : 0;
    // The readers skip a record that is too large. This bounds what else may never end, such as text between records.
    const most = Math.max(recordBytes, DEFAULT_LIMITS.recordBytes) + CHUNK_BYTES;
    if (rest.length <= most) return;
    const reason = `no record ends within ${formatCount(most)} bytes of here.`;
    this.halt(
      { code: 'ETL_CORRUPT', reason, hint: 'Check --record, or raise --max-record-size.' },
      rest.subarray(0, 0),
    );
  }

  /** `before` is what lies between the last segment and the problem. */
  private halt(problem: Problem, before: Uint8Array): void {
    const { offset, line } = this.position;
    const position = {
      source: this.setup.source,
      byte: offset + before.length,
      line: line + countLines(before, 0, before.length),
    };
    this.halted = true;
    this.setup.halt(EtlError.of(problem, position));
  }
}
