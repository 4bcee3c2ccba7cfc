import { Ascii } from '../../core/ascii.js';
import { BaseReader } from '../base-reader.js';
import { lineEnd, nextLine, skipByteOrderMarks } from '../lines.js';
import { ReadStep } from '../reader.js';

/** A stored format, as part of FormatOptions: do not rename the properties. */
export interface TextOptions {
  name: 'text';
  records: string[];
}

/**
 * The reader's context, which is stored in checkpoints: do not rename the values. It is '' at the start of the input,
 * and `oversized` while the rest of a line that was too long is skipped.
 */
type TextState = '' | 'lines' | 'oversized';

/** Reads each line, even an empty line, as a record with the field `line`. */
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

  /**
   * Whether the line needs the next chunk. A carriage return at the end of a chunk may yet be followed by a line feed.
   */
  private isUnfinished(end: number): boolean {
    return this.awaitsMore(this.chunk[end] === Ascii.Return ? end + 1 : end);
  }
}
