import { isUtf8 } from 'node:buffer';
import { formatCount, type Problem } from '../core/errors.js';

export const enum ReadStep {
  /** The tree holds a record at `root`, or a part of the document if the tree's `origin` says so. */
  Record,
  /** The bytes from `start` to `end` are a record that cannot be read, and `problem` says why. */
  Malformed,
  /** The input cannot be read past `start`, and `problem` says why. */
  Corrupt,
  /** The chunk has no further whole record. */
  Done,
}

/**
 * A format's synchronous core: it finds the records in a chunk and assembles each in a RecordTree.
 * What it reports may depend only on the bytes of the input, never on where the chunks were cut.
 */
export interface RecordReader {
  /** Starts on a chunk that begins where `context` was taken. The start of an input has an empty context. */
  begin(chunk: Buffer, context: string, last: boolean): void;
  next(): ReadStep;
  /**
   * Puts a record without fields in the tree in place of the last one, and returns its node. After a part that opens
   * an element, that is the element without its attributes.
   */
  blankRecord(): number;
  /** The state of the reader at `position`. Equal states must give equal strings. */
  context(): string;
  /**
   * How much of the chunk has been consumed. After `Done`, the caller passes the rest again at the start of the next
   * chunk.
   */
  readonly position: number;
  readonly root: number;
  readonly start: number;
  readonly end: number;
  readonly problem: Problem;
  /** After a part: the context in which to read it again, and whether it is the start of an element that goes on. */
  readonly lastPart: { context: string; opens: boolean };
  /** How often content outside the records was skipped, by its path. The caller clears this map. */
  readonly unmapped: Map<string, number>;
}

/**
 * Guesses the end of the last whole record in `bytes`, or returns 0. A wrong guess costs time and nothing else,
 * because the engine checks it against where the reader really stopped.
 */
export type BoundaryGuess = (bytes: Buffer) => number;

export const BAD_ENCODING: Problem = {
  code: 'ETL_ENCODING',
  reason: 'the record holds bytes that are not valid in the encoding of the input.',
  hint: 'Name the right one with --encoding, such as windows-1252.',
};

/** Validates the whole chunk once. Records are validated one by one only if the chunk is not valid UTF-8. */
export function encodingCheck(chunk: Uint8Array): (start: number, end: number) => boolean {
  return isUtf8(chunk) ? () => true : (start, end) => isUtf8(chunk.subarray(start, end));
}

export function tooDeep(limit: number): Problem {
  return { code: 'ETL_LIMIT', reason: `the record is nested more than ${limit} deep.`, hint: 'Raise --max-depth.' };
}

/** How much of an oversized record is kept in its reject. */
export const KEPT_BYTES = 4096;

export function tooLarge(limit: number): Problem {
  const reason = `the record is larger than ${formatCount(limit)} bytes, so only its start is kept.`;
  const hint =
    'Raise --max-record-size, and load the input again: with a key add --reload, or else undo this load first.';
  return { code: 'ETL_LIMIT', reason, hint, isTruncated: true };
}

export function truncated(where: string): Problem {
  return {
    code: 'ETL_CORRUPT',
    reason: `the input ends ${where}.`,
    hint: 'It is probably truncated. A load of the whole file carries on from here.',
  };
}
