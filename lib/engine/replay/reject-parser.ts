import { type EncodedRows, RecordStatus, type Segment } from '../../core/batch.js';
import { EtlError, type Position, type Problem } from '../../core/errors.js';
import { envelopeOf, type FormatOptions } from '../../formats/index.js';
import { wrappingOf } from '../../formats/wrapping.js';
import type { InputSample } from '../../inference/sample.js';
import { type Plan, schemaOf } from '../plan/plan.js';
import type { Planner } from '../plan/planner.js';
import { ChunkParser, type ParsedSegment, type ParseResult } from '../threads/chunk-parser.js';
import type { ReplayRecord } from './edited-rejects.js';

/** Room for the parser's arrays besides the rows. The parser allocates more if it needs to. */
const SPARE_BYTES = 1024;

const NO_ROWS: EncodedRows = {
  bytes: new Uint8Array(),
  ends: new Int32Array(),
  records: new Int32Array(),
  hashes: new Int32Array(),
  dedupStatuses: new Uint8Array(),
};

/** Reads each reject as a document of its own, so that a record that is still broken cannot swallow the next. */
export class RejectParser {
  private parser: ChunkParser | undefined;

  constructor(
    private plan: Plan,
    private readonly planner: Planner,
  ) {}

  /** Makes a segment of this one record, at the record's position in the original input. */
  async parse(reject: ReplayRecord): Promise<Segment> {
    const { raw, byte, line, context } = reject;
    const outcome = reject.isTruncated && !reject.edited ? reject : await this.map(reject);
    const schema = schemaOf(this.plan);
    const rejected = { statuses: Uint8Array.of(RecordStatus.Rejected), tables: schema.map(() => NO_ROWS) };
    const { statuses, tables, problems, hasParts } =
      'code' in outcome ? { ...rejected, hasParts: false, problems: new Map([[0, outcome]]) } : outcome;
    return {
      raw,
      offset: byte,
      line,
      schema,
      statuses,
      tables,
      problems,
      hasParts,
      last: false,
      spans: Int32Array.of(0, raw.length),
      contexts: [[0, context]],
      end: { offset: byte + 1, line, context: '', digest: '' },
    };
  }

  private async map(reject: ReplayRecord): Promise<ParsedSegment | Problem> {
    const sample = sampleOf(reject, this.plan.format);
    let result = await this.read(sample, reject);
    if (result.outgrown) {
      this.plan = await this.planner.revise!(this.plan, sample);
      this.parser = undefined;
      result = await this.read(sample, reject);
    }
    const { segments, failure, outgrown } = result;
    if (outgrown) throw new EtlError('ETL_INTERNAL', 'a record does not fit the tables that were made for it.');
    if (failure?.code === 'ETL_EVOLVE') throw EtlError.of(failure, positionOf(reject));
    const { length } = segments[0].statuses;
    if (length === 1 && !failure) return segments[0];
    if (reject.code === 'ETL_MALFORMED' && !reject.edited) return reject;
    return { code: 'ETL_MALFORMED', reason: failure?.reason ?? `the text holds ${length} records, and must hold one.` };
  }

  private async read({ bytes: document, context }: InputSample, { raw, source }: ReplayRecord): Promise<ParseResult> {
    if (!this.parser || this.parser.hasTooManyNames) {
      const onError = this.plan.onError === 'fail' ? 'quarantine' : this.plan.onError;
      this.parser = await ChunkParser.create({ ...this.plan, onError, batchSize: Infinity });
    }
    // The parser puts the rows behind the chunk, in the same buffer.
    const buffer = Buffer.allocUnsafeSlow(document.length + raw.length + SPARE_BYTES);
    return this.parser.parse({ chunk: buffer.subarray(0, document.copy(buffer)), context, last: true, source });
  }
}

/** The reject as a complete document, with the wrapping that its format needs. */
export function sampleOf({ raw, context }: ReplayRecord, format: FormatOptions): InputSample {
  const { opening, closing } = wrappingOf(format, context);
  // To a reader that hands out parts, the opening would start another document.
  if (envelopeOf(format)?.stored) return { bytes: Buffer.concat([raw, Buffer.from(closing)]), context, last: true };
  return { bytes: Buffer.concat([Buffer.from(opening), raw, Buffer.from(closing)]), context: '', last: true };
}

export function positionOf({ source, line, byte }: ReplayRecord): Position {
  return { source, line, byte };
}
