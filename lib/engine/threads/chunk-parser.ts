import { type EncodedRows, RecordStatus, type Segment } from '../../core/batch.js';
import { asBuffer, copyInto, doubled } from '../../core/byte-writer.js';
import { BadRecord, type Problem } from '../../core/errors.js';
import { Piece } from '../../core/origin.js';
import { rawText } from '../../core/raw-text.js';
import type { RecordTree } from '../../core/record-tree.js';
import { envelopeOf, openReader } from '../../formats/index.js';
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

/** A segment, without its position in the input, which only the main thread knows. */
export type ParsedSegment = Pick<
  Segment,
  'raw' | 'spans' | 'statuses' | 'hasParts' | 'problems' | 'contexts' | 'tables'
> & {
  context: string;
};

export interface ParseResult {
  chunk: Uint8Array;
  /** The segments cover the start of the chunk without gaps. The rest of the chunk must be parsed again. */
  segments: ParsedSegment[];
  /** An error that ends the load, with its offset in the chunk. */
  failure?: Problem & { at: number };
  /** The record after the segments needs a revised plan. */
  outgrown?: boolean;
  /** How often content outside the records was skipped, by path. */
  unmapped: Map<string, number>;
}

type Outcome = RecordStatus | Problem | typeof OUTGROWN;

/** A record that is read in parts counts once, at its start. */
const STATUS_OF_PIECE: Record<Piece, RecordStatus> = {
  [Piece.Record]: RecordStatus.Mapped,
  [Piece.RecordStart]: RecordStatus.Mapped,
  [Piece.RecordPart]: RecordStatus.Part,
  [Piece.DocumentStart]: RecordStatus.DocumentStart,
  [Piece.DocumentPart]: RecordStatus.Part,
};

/** A parser that has seen this many names is replaced, so that an input with ever new names cannot fill the memory. */
const MAX_NAMES = 100_000;
const INITIAL_RECORDS = 65_536;

/** Tokenizes, assembles and maps a chunk. It runs in a worker, or for a small input in the main thread. */
export class ChunkParser {
  private readonly checker: RecordChecker | undefined;
  /** The number of records in the segment being made. The five fields below describe those records. */
  private count = 0;
  private spans: Int32Array = new Int32Array(2 * INITIAL_RECORDS);
  private statuses: Int32Array = new Int32Array(INITIAL_RECORDS);
  private problems = new Map<number, Problem>();
  private contexts: Segment['contexts'] = [];
  private hasParts = false;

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
    const mapper = await RecordMapper.create(plan.mapping, tree, envelopeOf(plan.format)?.document);
    return new ChunkParser(plan, reader, tree, mapper);
  }

  get hasTooManyNames(): boolean {
    return this.tree.names.texts.length > MAX_NAMES;
  }

  parse(job: ParseJob): ParseResult {
    const { reader } = this;
    const chunk = asBuffer(job.chunk);
    const packer = new Packer(chunk);
    const result: ParseResult = { chunk, segments: [], unmapped: reader.unmapped };
    reader.unmapped.clear();
    reader.begin(chunk, job.context, job.last);

    let start = 0;
    do {
      this.mapper.reset(job.source);
      this.count = 0;
      this.problems = new Map();
      this.contexts = [];
      this.hasParts = false;
      const { end, context, failure, outgrown } = this.readSegment(chunk, start);
      result.failure = failure;
      result.outgrown = outgrown;
      result.segments.push({
        raw: chunk.subarray(start, end),
        context,
        spans: packer.integers(this.spans.subarray(0, 2 * this.count)),
        statuses: packer.bytes(new Uint8Array(this.statuses.subarray(0, this.count))),
        hasParts: this.hasParts,
        problems: this.problems,
        contexts: this.contexts,
        tables: this.mapper.rows().map((rows) => packer.rows(rows)),
      });
      start = end;
    } while (this.count === this.plan.batchSize);
    return result;
  }

  private readSegment(
    chunk: Buffer,
    from: number,
  ): { end: number; context: string } & Pick<ParseResult, 'failure' | 'outgrown'> {
    const { reader, contexts } = this;
    const { origin } = this.tree;
    const { batchSize, onError } = this.plan;
    let context = reader.context();
    for (let end = from; this.count < batchSize; end = reader.position) {
      const step = reader.next();
      if (step === ReadStep.Done) break;
      const outcome = step === ReadStep.Corrupt ? reader.problem : this.mapRecord(step, chunk);
      if (outcome === OUTGROWN) return { end, context, outgrown: true };
      if (typeof outcome === 'object') {
        const { code, reason, hint, isTruncated } = outcome;
        if (step === ReadStep.Corrupt || onError === 'fail' || code === 'ETL_EVOLVE')
          return { end, context, failure: { code, reason, hint, at: reader.start } };
        this.problems.set(this.count, { code, reason, hint, isTruncated });
      }
      context = reader.context();
      const toReplay = origin.piece === Piece.Record ? context : reader.lastPart.context;
      if (contexts.length === 0 || contexts[contexts.length - 1][1] !== toReplay) contexts.push([this.count, toReplay]);
      this.addRecord(
        typeof outcome === 'object' ? RecordStatus.Rejected : outcome,
        reader.start - from,
        reader.end - from,
      );
    }
    return { end: reader.position, context: reader.context() };
  }

  private addRecord(status: RecordStatus, start: number, end: number): void {
    if (this.count === this.statuses.length) {
      this.statuses = doubled(this.statuses);
      this.spans = doubled(this.spans);
    }
    this.spans[2 * this.count] = start;
    this.spans[2 * this.count + 1] = end;
    this.statuses[this.count++] = status;
  }

  private mapRecord(step: ReadStep, chunk: Buffer): Outcome {
    const { reader } = this;
    if (this.tree.origin.piece !== Piece.Record) return this.mapPart(step);
    const outcome = step === ReadStep.Record ? this.tryMap(reader.root, null) : reader.problem;
    if (typeof outcome !== 'object' || this.plan.onError !== 'permissive' || outcome.code === 'ETL_EVOLVE')
      return outcome;
    if (outcome.isTruncated) return outcome;
    const root = step === ReadStep.Record ? reader.root : reader.blankRecord();
    // Even in permissive mode, a record that lacks its key or a required value is rejected.
    return this.tryMap(root, rawText(chunk.subarray(reader.start, reader.end))) === RecordStatus.Mapped
      ? RecordStatus.Mapped
      : outcome;
  }

  private mapPart(step: ReadStep): Outcome {
    const { reader } = this;
    this.hasParts = true;
    const outcome = step === ReadStep.Record ? this.tryMap(reader.root, null) : reader.problem;
    if (outcome === OUTGROWN) return outcome;
    if (typeof outcome !== 'object') return STATUS_OF_PIECE[this.tree.origin.piece];
    // The rejected start of an element still gives empty rows, because later rows refer to them.
    if (reader.lastPart.opens) this.mapper.map(reader.blankRecord(), this.count, '');
    return outcome;
  }

  /** `corrupt` is the source text of a bad record that permissive mode keeps, and null for any other record. */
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

const WORD_BYTES = 4;
/** When the chunk's buffer is full, a new buffer has this much space for the arrays that follow. */
const SPARE_BYTES = 65_536;

/** Copies arrays into the free space behind the chunk, so that one buffer carries the whole result between threads. */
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
    let offset = (this.used + WORD_BYTES - 1) & -WORD_BYTES;
    // Rows are read a word at a time, so a word must fit behind them.
    if (offset + length + WORD_BYTES > this.buffer.byteLength) {
      this.buffer = new ArrayBuffer(length + SPARE_BYTES);
      offset = 0;
    }
    this.used = offset + length;
    return offset;
  }
}

export function arraysOf({ chunk, segments }: ParseResult): ArrayBufferView[] {
  const ofRows = (rows: EncodedRows): ArrayBufferView[] => Object.values(rows) as ArrayBufferView[];
  return [chunk, ...segments.flatMap(({ spans, statuses, tables }) => [spans, statuses, ...tables.flatMap(ofRows)])];
}
