import { Ascii } from '../../core/ascii.js';
import { BaseReader } from '../base-reader.js';
import { lineEnd, nextLine, skipByteOrderMarks } from '../lines.js';
import { ReadStep } from '../reader.js';

export interface TextOptions {
  name: 'text';
  records: string[];
}

/** `oversized` is the rest of a line that was too long. */
type TextState = '' | 'lines' | 'oversized';

/** Gives each line, also an empty one, as a record with the field `line`. */
export class TextReader extends BaseReader {
  private state: TextState = '';
  private readonly name = this.tree.names.idOf('line');

  context(): string {
    return this.state;
  }

  protected restore(context: string): void {
    this.state = context as TextState;
  }

  next(): ReadStep {
    const { chunk, tree } = this;
    if (this.state === 'oversized') {
      this.position = lineEnd(chunk, this.position);
      if (this.isUnfinished(this.position)) return ReadStep.Done;
      this.position = nextLine(chunk, this.position);
      this.state = 'lines';
    }
    const start = this.state === '' ? skipByteOrderMarks(chunk, this.position) : this.position;
    this.start = start;
    const end = lineEnd(chunk, start);
    if (this.exceeds(end)) {
      this.state = 'oversized';
      return this.rejectOversized();
    }
    if (this.isUnfinished(end)) return ReadStep.Done;
    this.state = 'lines';
    if (start === chunk.length) {
      this.position = start;
      return ReadStep.Done;
    }
    tree.add(this.name, this.blankRecord(), 0, start, end);
    tree.close(this.root);
    const step = this.accept(end);
    this.position = nextLine(chunk, end);
    return step;
  }

  /** A carriage return may yet be followed by a line feed. */
  private isUnfinished(end: number): boolean {
    return this.awaitsMore(this.chunk[end] === Ascii.Return ? end + 1 : end);
  }
}
