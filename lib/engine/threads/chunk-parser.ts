import { type EncodedRows, RecordStatus, type Segment } from '../../core/batch.js';
import { asBuffer, copyInto, doubled } from '../../core/byte-writer.js';
import { BadRecord, type Problem } from '../../core/errors.js';
import { rawText } from '../../core/raw-text.js';
import type { RecordTree } from '../../core/record-tree.js';
import { openReader } from '../../formats/index.js';
import { ReadStep, type RecordReader } from '../../formats/reader.js';
import { OUTGROWN, RecordChecker } from '../../inference/record-checker.js';
import { RecordMapper } from '../../mapping/record-mapper.js';
import type { Plan } from '../plan/plan.js';

export interface ParseJob {
  /** The start of a buffer from ChunkBuffers. */
  chunk: Uint8Array;
  context: string;
  last: boolean;
  source: string;
}

/** A segment, less what only the main thread knows: its place in the input. */
export type ParsedSegment = Pick<Segment, 'raw' | 'spans' | 'statuses' | 'problems' | 'contexts' | 'tables'> & {
  context: string;
};

export interface ParseResult {
  chunk: Uint8Array;
  /** They cover the start of the chunk without gaps. What is left must come again. */
  segments: ParsedSegment[];
  /** What ends the load, at this offset in the chunk. */
  failure?: Problem & { at: number };
  /** The record after the segments needs a revised plan. */
  outgrown?: boolean;
  outside: Map<string, number>;
}

type Outcome = RecordStatus | Problem | typeof OUTGROWN;

/** A parser that has met this many names is replaced, so that an input with ever new names cannot fill the memory. */
const MOST_NAMES = 100_000;
const USUAL_RECORDS = 65_536;

/** Tokenizes, assembles and maps a chunk. It runs in a worker, or for a small input in the main thread. */
export class ChunkParser {
  private readonly checker: RecordChecker | undefined;
  /** The records of the segment being made. */
  private count = 0;
  private spans: Int32Array = new Int32Array(2 * USUAL_RECORDS);
  private statuses: Int32Array = new Int32Array(USUAL_RECORDS);
  private problems = new Map<number, Problem>();
  private contexts: Segment['contexts'] = [];

  private constructor(
    private readonly plan: Plan,
    private readonly reader: RecordReader,
    private readonly tree: RecordTree,
    private readonly mapper: RecordMapper,
  ) {
    this.checker = plan.expected && new RecordChecker(plan.expected, tree);
  }

  static async create(plan: Plan): Promise<ChunkParser> {
    const { reader, tree } = await openReader(plan.format, plan.limits);
    return new ChunkParser(plan, reader, tree, await RecordMapper.create(plan.mapping, tree));
  }

  get wornOut(): boolean {
    return this.tree.names.texts.length > MOST_NAMES;
  }

  parse(job: ParseJob): ParseResult {
    const { reader } = this;
    const chunk = asBuffer(job.chunk);
    const packer = new Packer(chunk);
    const result: ParseResult = { chunk, segments: [], outside: reader.outside };
    reader.outside.clear();
    reader.begin(chunk, job.context, job.last);

    for (let start = 0, full = true; full; start += result.segments[result.segments.length - 1].raw.length) {
      this.mapper.reset(job.source);
      [this.count, this.problems, this.contexts] = [0, new Map(), []];
      const { end, context, failure, outgrown } = this.readSegment(chunk, start);
      full = this.count === this.plan.batchSize;
      result.failure = failure;
      result.outgrown = outgrown;
      result.segments.push({
        raw: chunk.subarray(start, end),
        context,
        spans: packer.integers(this.spans.subarray(0, 2 * this.count)),
        statuses: packer.bytes(new Uint8Array(this.statuses.subarray(0, this.count))),
        problems: this.problems,
        contexts: this.contexts,
        tables: this.mapper.rows().map((rows) => packer.rows(rows)),
      });
    }
    return result;
  }

  private readSegment(
    chunk: Buffer,
    from: number,
  ): { end: number; context: string } & Pick<ParseResult, 'failure' | 'outgrown'> {
    const { reader, contexts } = this;
    const { batchSize, onError } = this.plan;
    let context = reader.context();
    for (let end = from; this.count < batchSize; end = reader.position) {
      const step = reader.next();
      if (step === ReadStep.Done) break;
      const outcome = step === ReadStep.Corrupt ? reader.problem : this.mapRecord(step, chunk);
      if (outcome === OUTGROWN) return { end, context, outgrown: true };
      if (typeof outcome === 'object') {
        const { code, reason, hint, cut } = outcome;
        if (step === ReadStep.Corrupt || onError === 'fail' || code === 'ETL_EVOLVE')
          return { end, context, failure: { code, reason, hint, at: reader.start } };
        this.problems.set(this.count, { code, reason, hint, cut });
      }
      context = reader.context();
      if (contexts.length === 0 || contexts[contexts.length - 1][1] !== context) contexts.push([this.count, context]);
      this.note(typeof outcome === 'object' ? RecordStatus.Rejected : outcome, reader.start - from, reader.end - from);
    }
    return { end: reader.position, context: reader.context() };
  }

  private note(status: RecordStatus, start: number, end: number): void {
    if (this.count === this.statuses.length)
      [this.statuses, this.spans] = [doubled(this.statuses), doubled(this.spans)];
    this.spans[2 * this.count] = start;
    this.spans[2 * this.count + 1] = end;
    this.statuses[this.count++] = status;
  }

  private mapRecord(step: ReadStep, chunk: Buffer): Outcome {
    const { reader } = this;
    const outcome = step === ReadStep.Record ? this.tryMap(reader.root, null) : reader.problem;
    if (typeof outcome !== 'object' || this.plan.onError !== 'permissive' || outcome.code === 'ETL_EVOLVE')
      return outcome;
    if (outcome.cut) return outcome;
    const root = step === ReadStep.Record ? reader.root : reader.blankRecord();
    // A record that has lost its key or a required value cannot be kept, and goes to the rejects after all.
    return this.tryMap(root, rawText(chunk.subarray(reader.start, reader.end))) === RecordStatus.Mapped
      ? RecordStatus.Mapped
      : outcome;
  }

  private tryMap(root: number, corrupt: string | null): Outcome {
    try {
      const rescued = this.checker === undefined || corrupt !== null ? null : this.checker.check(root);
      return rescued === OUTGROWN ? rescued : this.mapper.map(root, this.count, corrupt, rescued);
    } catch (error) {
      if (error instanceof BadRecord) return error;
      throw error;
    }
  }
}

/** Copies arrays into the room behind the chunk, so that one buffer carries the whole result between threads. */
class Packer {
  private buffer: ArrayBufferLike;
  private used: number;

  constructor(chunk: Uint8Array) {
    this.buffer = chunk.buffer;
    this.used = chunk.length;
  }

  rows({ bytes, ends, records, hashes, dedupStatuses }: EncodedRows): EncodedRows {
    return {
      bytes: this.bytes(bytes),
      ends: this.integers(ends),
      records: this.integers(records),
      hashes: this.integers(hashes),
      dedupStatuses: this.bytes(dedupStatuses),
    };
  }

  bytes(values: Uint8Array): Uint8Array {
    const offset = this.claim(values.length);
    const copy = Buffer.from(this.buffer, offset, values.length);
    copyInto(copy, 0, values);
    return copy;
  }

  integers(values: Int32Array): Int32Array {
    const { buffer, byteOffset } = this.bytes(new Uint8Array(values.buffer, values.byteOffset, values.byteLength));
    return new Int32Array(buffer, byteOffset, values.length);
  }

  private claim(length: number): number {
    let offset = (this.used + 3) & ~3;
    // Rows are read a word at a time, so a word must fit behind them.
    if (offset + length + 4 > this.buffer.byteLength) [this.buffer, offset] = [new ArrayBuffer(length + 65_536), 0];
    this.used = offset + length;
    return offset;
  }
}

export function arraysOf({ chunk, segments }: ParseResult): ArrayBufferView[] {
  const ofRows = (rows: EncodedRows): ArrayBufferView[] => Object.values(rows) as ArrayBufferView[];
  return [chunk, ...segments.flatMap(({ spans, statuses, tables }) => [spans, statuses, ...tables.flatMap(ofRows)])];
}
