import { Ascii } from '../../core/ascii.js';
import { BaseReader } from '../base-reader.js';
import { lineEnd, nextLine, skipMarks } from '../lines.js';
import { ReadStep } from '../reader.js';

export interface TextOptions {
  name: 'text';
  records: string[];
}

/** `oversized` is the rest of a line that was too long. */
type Place = '' | 'lines' | 'oversized';

/** Gives each line, also an empty one, as a record with the field `line`. */
export class TextReader extends BaseReader {
  private place: Place = '';
  private readonly name = this.tree.names.idOf('line');

  context(): string {
    return this.place;
  }

  protected restore(context: string): void {
    this.place = context as Place;
  }

  next(): ReadStep {
    const { chunk, tree } = this;
    if (this.place === 'oversized') {
      this.position = lineEnd(chunk, this.position);
      if (this.isUnfinished(this.position)) return ReadStep.Done;
      this.position = nextLine(chunk, this.position);
      this.place = 'lines';
    }
    const start = (this.start = this.place === '' ? skipMarks(chunk, this.position) : this.position);
    const end = lineEnd(chunk, start);
    if (this.exceeds(end)) {
      this.place = 'oversized';
      return this.rejectOversized();
    }
    if (this.isUnfinished(end)) return ReadStep.Done;
    this.place = 'lines';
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
