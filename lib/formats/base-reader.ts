import type { Problem } from '../core/errors.js';
import type { Limits } from '../core/limits.js';
import { Field, Flag, Node, type RecordTree } from '../core/record-tree.js';
import { BAD_ENCODING, encodingCheck, KEPT_BYTES, ReadStep, type RecordReader, tooLarge } from './reader.js';

/**
 * Assembles a well-formed record in the tree with a library instead of a scanner. Throws if the library refuses the
 * record.
 */
export type ReferenceParser = (record: Buffer) => void;

/** What all the readers share. */
export abstract class BaseReader implements RecordReader {
  position = 0;
  root: number = Field.Size;
  start = 0;
  end = 0;
  problem!: Problem;
  lastPart = { context: '', opens: false };
  readonly unmapped = new Map<string, number>();

  protected chunk!: Buffer;
  protected last = false;
  protected isValid!: (start: number, end: number) => boolean;
  protected chunkTextLength = 0;

  constructor(
    protected readonly tree: RecordTree,
    protected readonly limits: Limits,
    private readonly reference?: ReferenceParser,
  ) {}

  abstract next(): ReadStep;
  abstract context(): string;
  protected abstract restore(context: string): void;

  begin(chunk: Buffer, context: string, last: boolean): void {
    this.tree.load(chunk);
    this.chunk = chunk;
    this.last = last;
    this.position = 0;
    this.isValid = encodingCheck(chunk);
    this.chunkTextLength = this.tree.text.length;
    this.restore(context);
  }

  blankRecord(): number {
    this.resetTree();
    return this.tree.add(this.tree.names.idOf(''), Node.Document, Flag.Branch, 0, 0);
  }

  protected resetTree(): void {
    this.tree.top = Field.Size;
    this.tree.text.length = this.chunkTextLength;
  }

  /**
   * Finishes the record that a scanner has put in the tree: checks its encoding, and runs the reference parser if there
   * is one.
   */
  protected accept(end: number): ReadStep {
    if (!this.isValid(this.start, end)) return this.reject(end, BAD_ENCODING);
    if (this.reference) {
      this.resetTree();
      try {
        this.reference(this.chunk.subarray(this.start, end));
      } catch (error) {
        return this.reject(end, { code: 'ETL_MALFORMED', reason: `the reference tokenizer says: ${String(error)}` });
      }
    }
    this.position = this.end = end;
    this.tree.close(Node.Document);
    return ReadStep.Record;
  }

  protected reject(end: number, problem: Problem): ReadStep {
    this.position = this.end = end;
    this.problem = problem;
    return ReadStep.Malformed;
  }

  /** Rejects a record that is too large, keeping only its start. The subclass must then skip the rest of the record. */
  protected rejectOversized(): ReadStep {
    const { recordBytes } = this.limits;
    return this.reject(this.start + Math.min(recordBytes, KEPT_BYTES), tooLarge(recordBytes));
  }

  protected fail(problem: Problem): ReadStep {
    this.problem = problem;
    return ReadStep.Corrupt;
  }

  /** Whether the current record would exceed the size limit if it ended at `end`. */
  protected exceeds(end: number): boolean {
    return end - this.start > this.limits.recordBytes;
  }

  /** Whether `at` is the end of the chunk, and more input follows. */
  protected awaitsMore(at: number): boolean {
    return at >= this.chunk.length && !this.last;
  }

  /** Counts content outside the records, such as a comment line, for the warning about unmapped content. */
  protected countSkipped(path: string): void {
    this.unmapped.set(path, (this.unmapped.get(path) ?? 0) + 1);
  }
}
