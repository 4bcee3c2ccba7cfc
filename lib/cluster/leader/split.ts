import type { Bytes } from '../../core/peekable.js';
import { stopped } from '../../core/retry.js';
import type { PendingInput } from '../../engine/index.js';
import { cannotRead } from '../../sources/input.js';
import { type DigestState, PortableDigest } from '../portable-digest.js';
import type { LoadJob } from '../protocol.js';
import { type RangeLayout, windowOf } from '../ranges.js';
import type { InputFinder } from '../shared-inputs.js';
import { storedEncodingOf, storedLength } from '../stored-encoding.js';

/**
 * Lays out the ranges of the rest of an input. There is no layout if the input must be a single job. This reads the
 * input's head and, when a load resumes, the committed bytes, which must be the same as before.
 */
export async function splitIntoRanges(
  { input, content, from, expected, needsHash }: PendingInput,
  { settings, rangeBytes }: LoadJob,
  finder: InputFinder,
  signal: AbortSignal,
): Promise<{ layout: RangeLayout | undefined; digest: DigestState }> {
  const unread = { hashing: needsHash, offset: 0, headDigest: '' };
  try {
    const { size = 0 } = input;
    const maySplit = size > windowOf(rangeBytes) && (await finder.seeks(input));
    // An input that cannot be read becomes a single job, and that job reports the error.
    const encoding = maySplit && (await storedEncodingOf(input, content, settings.encoding).catch(() => undefined));
    if (!encoding) return { layout: undefined, digest: unread };

    const digest = await PortableDigest.resume(input.name, expected, unread);
    let start = 0;
    if (from.offset > 0) {
      for await (const piece of readable(content, input.name)) {
        if (signal.aborted) throw stopped();
        const committed = piece.subarray(0, from.offset - digest.offset);
        digest.update(committed);
        start += storedLength(committed, encoding);
        if (digest.offset === from.offset) break;
      }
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
