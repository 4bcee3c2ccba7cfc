import type { Bytes } from '../../core/peekable.js';
import { stopped } from '../../core/retry.js';
import type { PendingInput } from '../../engine/input-run.js';
import { cannotRead } from '../../engine/stream-pipeline.js';
import { type DigestState, PortableDigest } from '../portable-digest.js';
import type { LoadJob } from '../protocol.js';
import { type RangeLayout, windowOf } from '../ranges.js';
import type { InputFinder } from '../shared-inputs.js';
import { storedEncodingOf, storedLength } from '../stored-encoding.js';

/**
 * Lays out the ranges of what is left of an input, unless it must be a single job. It reads the head, and of an
 * unfinished load the committed bytes, which must be the same as before.
 */
export async function splitIntoRanges(
  { input, content, resumePoints, from, expected }: PendingInput,
  { settings, rangeBytes }: LoadJob,
  finder: InputFinder,
  signal: AbortSignal,
): Promise<{ layout: RangeLayout | undefined; digest: DigestState }> {
  const hashing = expected.length > 0 || resumePoints.some(({ writer }) => writer.sink.ledger);
  const unread = { offset: 0, headDigest: '', hash: hashing ? '' : undefined };
  try {
    const { size = 0 } = input;
    const maySplit = size > windowOf(rangeBytes) && (await finder.seeks(input));
    // What is wrong with an input that cannot be read, its one job will tell.
    const encoding = maySplit && (await storedEncodingOf(input, content, settings.encoding).catch(() => undefined));
    if (!encoding) return { layout: undefined, digest: unread };

    const digest = await PortableDigest.resume(input.name, expected, unread);
    let start = 0;
    for await (const piece of from.offset > 0 ? readable(content, input.name) : []) {
      if (signal.aborted) throw stopped();
      const committed = piece.subarray(0, from.offset - digest.offset);
      digest.update(committed);
      start += storedLength(committed, encoding);
      if (digest.offset === from.offset) break;
    }
    if (digest.offset < from.offset) digest.end();
    return { layout: { start: Math.min(start, size), size, rangeBytes, encoding }, digest: digest.state };
  } finally {
    content.close();
  }
}

async function* readable(bytes: Bytes, source: string): Bytes {
  try {
    yield* bytes;
  } catch (cause) {
    throw cannotRead(source, cause);
  }
}
