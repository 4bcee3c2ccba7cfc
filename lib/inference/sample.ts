import type { Limits } from '../core/limits.js';
import { isOutsideRecords } from '../core/origin.js';
import type { RecordTree } from '../core/record-tree.js';
import { createReader, type FormatOptions } from '../formats/index.js';
import { ReadStep, type RecordReader } from '../formats/reader.js';
import { kindOf } from './record-checker.js';

/** Part of an input, starting at a position where a reader can start. */
export interface InputSample {
  bytes: Buffer;
  /** The reader's context at the first byte. */
  context: string;
  /** The input ends with these bytes. */
  last: boolean;
}

/** The well-formed records of one kind in a sample, or the parts that lie outside its records. */
export interface SampleRecords {
  tree: RecordTree;
  /** Reads the sample anew. Each record is in the tree only until the next is read. */
  roots(): Iterable<number>;
}

/** Reads a sample, as often as inference needs to. */
export class SampleReader {
  readonly tree: RecordTree;
  readonly reader: RecordReader;

  constructor(
    format: FormatOptions,
    limits: Limits,
    private readonly sample: InputSample,
  ) {
    const { reader, tree } = createReader(format, limits);
    this.reader = reader;
    this.tree = tree;
  }

  /** Goes through the sample from its start, and yields for each record whether it is well-formed. */
  *steps(): Iterable<ReadStep.Record | ReadStep.Malformed> {
    const { reader, sample } = this;
    reader.begin(sample.bytes, sample.context, sample.last);
    for (let step = reader.next(); step === ReadStep.Record || step === ReadStep.Malformed; step = reader.next()) {
      yield step;
    }
  }

  /** The records of a kind, or without a kind the parts outside the records. None of them starts after `lastStart`. */
  recordsOf(kind: string | undefined, lastStart: number): SampleRecords {
    return { tree: this.tree, roots: () => this.rootsOf(kind, lastStart) };
  }

  private *rootsOf(kind: string | undefined, lastStart: number): Iterable<number> {
    const { tree, reader } = this;
    for (const step of this.steps()) {
      if (reader.start > lastStart) return;
      if (step === ReadStep.Malformed) continue;
      if (kind === (isOutsideRecords(tree.origin.piece) ? undefined : kindOf(tree, reader.root))) yield reader.root;
    }
  }
}
