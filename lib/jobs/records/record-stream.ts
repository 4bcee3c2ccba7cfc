import { countLines } from '../../core/ascii.js';
import type { Reject } from '../../core/batch.js';
import { ByteWriter } from '../../core/byte-writer.js';
import { EtlError, messageOf, type Problem } from '../../core/errors.js';
import { DEFAULT_LIMITS, MEGABYTE } from '../../core/limits.js';
import { Flag, Node, type RecordTree } from '../../core/record-tree.js';
import { createReader, type FormatOptions } from '../../formats/index.js';
import { ReadStep, type RecordReader } from '../../formats/reader.js';
import type { Content } from '../../sources/content.js';

/** Walks the records of one input, on this thread, with the readers that a load uses. */
export class RecordStream {
  readonly tree: RecordTree;
  private readonly reader: RecordReader;
  private chunk: Buffer = Buffer.alloc(0);
  /** The offset of the chunk in the input. */
  private offset = 0;
  /** The index in the chunk up to which lines have been counted, and the line there. */
  private counted = { at: 0, line: 1 };
  /** The index in the chunk at which the current record ends. */
  private end = 0;

  constructor(
    private readonly source: string,
    private readonly format: FormatOptions,
  ) {
    const { reader, tree } = createReader(format, DEFAULT_LIMITS);
    this.reader = reader;
    this.tree = tree;
  }

  /** Gives `visit` each record: for a malformed one, what can be read of it and why that is not all. */
  async read(
    content: Content,
    visit: (root: number, problem?: Problem) => void,
    afterChunk: () => Promise<void> | void,
  ): Promise<void> {
    const pending = new ByteWriter(2 * MEGABYTE);
    let context = '';
    const parse = (last: boolean): void => {
      const consumed = this.parse(pending.view(), context, last, visit);
      context = this.reader.context();
      // The incomplete record at the end moves to the front, to start the next chunk.
      pending.length = pending.bytes.copy(pending.bytes, 0, consumed, pending.length);
    };
    const pieces = content[Symbol.asyncIterator]();
    let minChunkBytes = MEGABYTE;
    for (;;) {
      const next = await pieces.next().catch((cause: unknown) => {
        parse(false);
        throw cause instanceof EtlError
          ? cause
          : new EtlError('ETL_CORRUPT', `it cannot be read: ${messageOf(cause)}.`, { cause });
      });
      if (next.done) return parse(true);
      pending.copy(next.value, 0, next.value.length);
      if (pending.length < minChunkBytes) continue;
      parse(false);
      // A large record is scanned again only each time that its part has doubled.
      minChunkBytes = Math.max(MEGABYTE, 2 * pending.length);
      await afterChunk();
    }
  }

  /** The record in hand, as a reject. Its bytes are good until the next chunk. */
  reject({ code, reason, hint }: Problem): Reject {
    const { source, offset, reader } = this;
    const raw = this.chunk.subarray(reader.start, this.end);
    return {
      code,
      reason,
      hint,
      source,
      raw,
      line: this.lineAt(reader.start),
      byte: offset + reader.start,
      context: reader.context(),
    };
  }

  private parse(
    chunk: Buffer,
    context: string,
    last: boolean,
    visit: (root: number, problem?: Problem) => void,
  ): number {
    const { reader, format } = this;
    this.chunk = chunk;
    reader.begin(chunk, context, last);
    for (let step = reader.next(); step !== ReadStep.Done; step = reader.next()) {
      this.end = step === ReadStep.Corrupt ? chunk.length : reader.end;
      if (step === ReadStep.Record) visit(reader.root);
      else if (step === ReadStep.Malformed) visit(reader.blankRecord(), reader.problem);
      else {
        const isLineBased = format.name === 'csv' || (format.name === 'json' && format.layout === 'lines');
        if (!last || !isLineBased || /[\r\n]./.test(chunk.toString('latin1', reader.start))) {
          throw EtlError.of(
            { ...reader.problem, hint: 'Mend the file, or set the option ignoreCorruptFiles.' },
            this.reject(reader.problem),
          );
        }
        // Where a line is a record, a last line that is cut short is one more malformed record.
        const blank = this.tree.add(this.tree.names.idOf(''), Node.Document, Flag.Branch, 0, 0);
        visit(blank, { ...reader.problem, code: 'ETL_MALFORMED' });
        break;
      }
    }
    this.counted = { line: this.lineAt(reader.position), at: 0 };
    this.offset += reader.position;
    return reader.position;
  }

  /** Places are asked for in order, so each line end is counted once. */
  private lineAt(index: number): number {
    const { at, line } = this.counted;
    this.counted = { at: index, line: line + countLines(this.chunk, at, index) };
    return this.counted.line;
  }
}
