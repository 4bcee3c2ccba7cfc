import { countLines } from '../core/ascii.js';
import type { Reject, Segment } from '../core/batch.js';
import { asBuffer } from '../core/byte-writer.js';
import type { Problem } from '../core/errors.js';

/** A record's number within its segment, and why the record is rejected. */
export type RecordProblem = readonly [record: number, problem: Problem];

/** Gives each rejected record of a segment its position, its raw bytes and its reader context, in input order. */
export function rejectsOfSegment(segment: Segment, source: string, problems: RecordProblem[]): Reject[] {
  const { raw, spans, offset, contexts } = segment;
  const rejects: Reject[] = [];
  let line = segment.line;
  let linesCountedTo = 0;
  let contextIndex = 0;
  for (const [record, { code, reason, hint, isTruncated }] of problems.toSorted(([a], [b]) => a - b)) {
    const start = spans[2 * record];
    line += countLines(raw, linesCountedTo, start);
    linesCountedTo = start;
    while (contextIndex + 1 < contexts.length && contexts[contextIndex + 1][0] <= record) contextIndex++;
    // The bytes are copied, since the segment's memory is reused.
    const bytes = Buffer.from(asBuffer(raw).subarray(start, spans[2 * record + 1]));
    const problem = isTruncated ? { code, reason, hint, isTruncated } : { code, reason, hint };
    rejects.push({ ...problem, source, line, byte: offset + start, raw: bytes, context: contexts[contextIndex][1] });
  }
  return rejects;
}
