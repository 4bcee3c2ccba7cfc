import { Fate, type Segment, type TableRows } from '../core/batch.js';
import type { Problem } from '../core/errors.js';
import type { FormatOptions } from '../formats/index.js';
import { withoutPreamble, wrappingOf } from '../formats/wrapping.js';
import { wasCut } from '../sinks/sql/sql-ledger.js';
import { ChunkParser, type ParseResult } from './chunk-parser.js';
import type { Candidate } from './mended.js';
import { schemaOf } from './parse-stage.js';
import type { Plan } from './plan.js';

const NO_ROWS: TableRows = {
  bytes: new Uint8Array(),
  ends: new Int32Array(),
  records: new Int32Array(),
  hashes: new Int32Array(),
  verdicts: new Uint8Array(),
};

/** Reads each reject of a load as a document of its own, so that one that is still broken cannot swallow the next. */
export class RejectParser {
  private parser: ChunkParser | undefined;

  constructor(private readonly plan: Plan) {}

  /** A segment of this one record, which stands at its place in the original input. */
  async parse(reject: Candidate): Promise<Segment> {
    const { raw, byte, line, context } = reject;
    const outcome = wasCut(reject.reason) && !reject.mended ? reject : outcomeOf(await this.read(reject), reject);
    const schema = schemaOf(this.plan);
    const rejected = { fates: Uint8Array.of(Fate.Rejected), tables: schema.map(() => NO_ROWS) };
    const { fates, tables, problems } =
      'code' in outcome ? { ...rejected, problems: new Map([[0, outcome]]) } : outcome;
    return {
      ...{ raw, offset: byte, line, schema, fates, tables, problems, last: false },
      spans: Int32Array.of(0, raw.length),
      contexts: [[0, context]],
      end: { offset: byte + 1, line, context: '', digest: '' },
    };
  }

  private async read(reject: Candidate): Promise<ParseResult> {
    const format = withoutPreamble(this.plan.format);
    if (!this.parser || this.parser.wornOut) {
      const onError = this.plan.onError === 'fail' ? 'quarantine' : this.plan.onError;
      this.parser = await ChunkParser.create({ ...this.plan, format, onError, batchSize: Infinity });
    }
    const { raw, source } = reject;
    const document = documentOf(reject, format);
    // The parser puts the rows behind the chunk, in the same buffer.
    const room = Buffer.allocUnsafeSlow(document.length + raw.length + 1024);
    const chunk = room.subarray(0, document.copy(room));
    return this.parser.parse({ chunk, context: '', last: true, source });
  }
}

export function documentOf({ raw, context }: Candidate, format: FormatOptions): Buffer {
  const { opening, closing } = wrappingOf(format, context);
  return Buffer.concat([Buffer.from(opening), raw, Buffer.from(closing)]);
}

function outcomeOf({ segments: [segment], failure }: ParseResult, reject: Candidate): typeof segment | Problem {
  const { length } = segment.fates;
  if (length === 1 && !failure) return segment;
  if (reject.code === 'ETL_MALFORMED' && !reject.mended) return reject;
  const reason = failure?.reason ?? `the text holds ${length} records, and must hold one.`;
  return { code: 'ETL_MALFORMED', reason };
}
