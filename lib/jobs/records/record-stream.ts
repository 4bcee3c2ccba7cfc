import { countLines } from '../../core/ascii.js';
import type { Reject } from '../../core/batch.js';
import { ByteWriter } from '../../core/byte-writer.js';
import { EtlError, messageOf, type Problem } from '../../core/errors.js';
import { DEFAULT_LIMITS, MEGABYTE } from '../../core/limits.js';
import { Flag, Node, type RecordTree } from '../../core/record-tree.js';
import { createReader, type FormatOptions } from '../../formats/index.js';
import { ReadStep, type RecordReader } from '../../formats/reader.js';
import type { Content } from '../../sources/content.js';

/** Iterates over the records of one input with a load's readers, but on the main thread. */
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

  /** Calls `visit` for each record. For a malformed record, `visit` gets the readable part and the problem. */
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
      // A record larger than a chunk is scanned again only when the buffered part has doubled.
      minChunkBytes = Math.max(MEGABYTE, 2 * pending.length);
      await afterChunk();
    }
  }

  /** The current record as a reject. Its raw bytes are valid only until the next chunk. */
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

  /** Visits the complete records of a chunk, and returns the number of bytes consumed. */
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
            { ...reader.problem, hint: 'Fix the file, or set the option ignoreCorruptFiles.' },
            this.reject(reader.problem),
          );
        }
        // In a line-based format, a truncated last line is a malformed record and not a corrupt file.
        const blank = this.tree.add(this.tree.names.idOf(''), Node.Document, Flag.Branch, 0, 0);
        visit(blank, { ...reader.problem, code: 'ETL_MALFORMED' });
        break;
      }
    }
    this.counted = { line: this.lineAt(reader.position), at: 0 };
    this.offset += reader.position;
    return reader.position;
  }

  /** The line number at an index of the chunk. Calls come in ascending order, so each line end is counted once. */
  private lineAt(index: number): number {
    const { at, line } = this.counted;
    this.counted = { at: index, line: line + countLines(this.chunk, at, index) };
    return this.counted.line;
  }
}
