import { Ascii } from '../core/ascii.js';
import type { Problem } from '../core/errors.js';
import type { Limits } from '../core/limits.js';
import { Field, Flag, Node, type RecordTree } from '../core/record-tree.js';
import { BAD_ENCODING, encodingCheck, KEPT_BYTES, type RecordReader, Step, tooLarge } from './reader.js';

/** Assembles a well-formed record in the tree with a library, in place of a scanner. It throws if it cannot. */
export type Reference = (record: Buffer) => void;

/** What the JSON, CSV and text readers share. */
export abstract class BaseReader implements RecordReader {
  position = 0;
  readonly root: number = Field.Size;
  start = 0;
  end = 0;
  problem!: Problem;
  readonly outside = new Map<string, number>();

  protected chunk!: Buffer;
  protected last = false;
  protected isValid!: (start: number, end: number) => boolean;
  private chunkTextLength = 0;

  constructor(
    protected readonly tree: RecordTree,
    protected readonly limits: Limits,
    private readonly reference?: Reference,
  ) {}

  abstract next(): Step;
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

  /** Ends the record that a scanner has put in the tree. */
  protected accept(end: number): Step {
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
    return Step.Record;
  }

  protected reject(end: number, problem: Problem): Step {
    this.position = this.end = end;
    this.problem = problem;
    return Step.Malformed;
  }

  /** Rejects the start of a record that is too large. The reader must then pass over the rest. */
  protected rejectOversized(): Step {
    const { recordBytes } = this.limits;
    return this.reject(this.start + Math.min(recordBytes, KEPT_BYTES), tooLarge(recordBytes));
  }

  protected fail(problem: Problem): Step {
    this.problem = problem;
    return Step.Corrupt;
  }

  /** Whether the record is too large if it reaches to `end`. */
  protected exceeds(end: number): boolean {
    return end - this.start > this.limits.recordBytes;
  }

  /** Whether `at` is the end of the chunk, and more input follows. */
  protected awaitsMore(at: number): boolean {
    return at >= this.chunk.length && !this.last;
  }

  protected note(path: string): void {
    this.outside.set(path, (this.outside.get(path) ?? 0) + 1);
  }
}

export function isLineEnd(byte: number): boolean {
  return byte === Ascii.LineFeed || byte === Ascii.Return;
}

/** The first line end from `at` on, or the end of the bytes. */
export function lineEnd(bytes: Uint8Array, at: number): number {
  while (at < bytes.length && !isLineEnd(bytes[at])) at++;
  return at;
}

/** The start of the line after the one that ends at `end`. */
export function nextLine(bytes: Uint8Array, end: number): number {
  const isPair = bytes[end] === Ascii.Return && bytes[end + 1] === Ascii.LineFeed;
  return Math.min(end + (isPair ? 2 : 1), bytes.length);
}

/** The start of the last line that begins by `end`. */
export function lastLineStart(bytes: Buffer, end = bytes.length): number {
  const before = bytes.subarray(0, end);
  return before.lastIndexOf(Ascii.LineFeed) + 1 || before.lastIndexOf(Ascii.Return) + 1;
}

/** Passes over byte-order marks. */
export function skipMarks(bytes: Uint8Array, at: number): number {
  while (bytes[at] === 0xef && bytes[at + 1] === 0xbb && bytes[at + 2] === 0xbf) at += 3;
  return at;
}

export function skipBlanks(bytes: Uint8Array, at: number): number {
  while (bytes[at] === Ascii.Space || bytes[at] === Ascii.Tab) at++;
  return at;
}
