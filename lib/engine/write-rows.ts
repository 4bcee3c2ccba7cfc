/** Writes rows that need no parsing, such as those extracted from a database, through the last stages of a load. */
import { pipeline } from 'node:stream/promises';
import type { Settings } from '../config/settings.js';
import type { Segment } from '../core/batch.js';
import type { TableSchema } from '../core/schema.js';
import type { LoadIdentity } from '../sinks/sink.js';
import { Batcher } from './stages/batcher.js';
import { FanOut } from './stages/fan-out.js';
import type { TargetWriter } from './target-writer.js';

/** Rows of one table, in the format of `core/copy-text.ts`. */
export interface EncodedPage {
  bytes: Uint8Array;
  /** Where each row ends, past its line feed. */
  ends: Int32Array;
  /** Only the last page has this. The ledger stores it as the context of the range that the last batch commits. */
  finalContext?: string;
}

/** Prepares the table and commits the pages in batches. No two rows may have the same key. */
export async function writeRows(
  writer: TargetWriter,
  pages: AsyncIterable<EncodedPage>,
  { table, load, settings }: { table: TableSchema; load: LoadIdentity; settings: Settings },
): Promise<void> {
  const schema = [table];
  await writer.prepare(schema);
  const fanOut = new FanOut((batch) => [writer.write(batch, load)], settings.writeConcurrency);
  await fanOut.waitFor(pipeline(segmentsOf(pages, schema), new Batcher(settings.batchSize), fanOut));
}

/** Treats the pages as an input in which each row is a record and a line. */
async function* segmentsOf(pages: AsyncIterable<EncodedPage>, schema: TableSchema[]): AsyncGenerator<Segment> {
  let offset = 0;
  let line = 1;
  for await (const { bytes, ends, finalContext } of pages) {
    const count = ends.length;
    const records = new Int32Array(count);
    const spans = new Int32Array(2 * count);
    let start = 0;
    for (let row = 0; row < count; row++) {
      records[row] = row;
      spans[2 * row] = start;
      spans[2 * row + 1] = ends[row];
      start = ends[row];
    }
    const end = { offset: offset + bytes.length, line: line + count, context: finalContext ?? '', digest: '' };
    // Both arrays of statuses are all zeros: each record is mapped, and its row is new to this run.
    yield {
      offset,
      line,
      raw: bytes,
      spans,
      statuses: new Uint8Array(count),
      problems: new Map(),
      contexts: [[0, '']],
      schema,
      tables: [{ bytes, ends, records, hashes: new Int32Array(), dedupStatuses: new Uint8Array(count) }],
      end,
      last: end.context !== '',
    };
    offset = end.offset;
    line = end.line;
  }
}
