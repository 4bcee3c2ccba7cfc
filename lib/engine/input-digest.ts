import { createHash } from 'node:crypto';
import type { Checkpoint } from '../core/batch.js';
import { EtlError, formatCount } from '../core/errors.js';
import type { LoadIdentity } from '../sinks/sink.js';

/** An input is first told from others by this much of its start. */
export const HEAD_BYTES = 64 * 1024;

/** Hashes an input as it is read, and checks it against what unfinished loads had read. */
export class InputDigest {
  offset = 0;
  private readonly hash = createHash('sha256');
  private headDigest = '';

  constructor(
    private readonly source: string,
    private readonly expected: Checkpoint[] = [],
    /** Only a ledger has a use for the hash. */
    private readonly hashing = true,
  ) {}

  get value(): string {
    return this.hash.copy().digest('hex');
  }

  update(bytes: Uint8Array): void {
    while (bytes.length > 0) {
      const stops = [HEAD_BYTES, ...this.expected.map(({ offset }) => offset)].filter((stop) => stop > this.offset);
      const count = Math.min(bytes.length, Math.min(...stops) - this.offset);
      if (this.hashing) this.hash.update(bytes.subarray(0, count));
      this.offset += count;
      bytes = bytes.subarray(count);
      if (this.offset === HEAD_BYTES) this.headDigest = this.value;
      if (this.expected.some(({ offset, digest }) => offset === this.offset && digest !== this.value)) {
        throw inputChanged(this.source, this.offset);
      }
    }
  }

  /** Call at the end of the input, which must not come before a checkpoint. */
  end(): void {
    const beyond = this.expected.find(({ offset }) => offset > this.offset);
    if (beyond) throw inputChanged(this.source, beyond.offset);
  }

  /** The head of a load that has committed up to a checkpoint: never more than was committed. */
  headAt({ offset, digest }: Pick<Checkpoint, 'offset' | 'digest'>): Pick<LoadIdentity, 'headBytes' | 'headDigest'> {
    return offset < HEAD_BYTES
      ? { headBytes: offset, headDigest: digest }
      : { headBytes: HEAD_BYTES, headDigest: this.headDigest };
  }
}

export function inputChanged(source: string, committed: number): EtlError {
  const reason = `an unfinished load has committed the first ${formatCount(committed)} bytes of this input, and they differ now.`;
  return new EtlError('ETL_CHANGED', reason, {
    position: { source },
    hint: 'Give it the original to resume. Or add --reload to load this one from its start; the committed rows stay.',
  });
}
