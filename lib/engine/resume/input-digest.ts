import { createHash } from 'node:crypto';
import type { Checkpoint } from '../../core/batch.js';
import { EtlError, formatCount } from '../../core/errors.js';
import type { LoadIdentity } from '../../sinks/sink.js';

/** An input is first told from others by this much of its start. */
export const HEAD_BYTES = 64 * 1024;

/** A SHA-256 that can be read at any point, and goes on. */
export interface RunningHash {
  update(bytes: Uint8Array): void;
  hex(): string;
}

/** The length of an input, and the head by which the ledger finds it. */
export type InputFingerprint = { bytes: number } & Pick<LoadIdentity, 'headBytes' | 'headDigest'>;

/** Hashes an input as it is read, and checks it against what unfinished loads had read. */
export class InputDigest {
  offset = 0;
  headDigest = '';

  constructor(
    private readonly source: string,
    private readonly expected: Checkpoint[] = [],
    /** Only a ledger has a use for the hash. */
    private readonly hash: RunningHash | null = nativeHash(),
  ) {}

  get value(): string {
    return this.hash?.hex() ?? '';
  }

  get measure(): InputFingerprint {
    return { bytes: this.offset, ...this.headAt({ offset: this.offset, digest: this.value }) };
  }

  update(bytes: Uint8Array): void {
    while (bytes.length > 0) {
      const stops = [HEAD_BYTES, ...this.expected.map(({ offset }) => offset)].filter((stop) => stop > this.offset);
      const count = Math.min(bytes.length, Math.min(...stops) - this.offset);
      this.hash?.update(bytes.subarray(0, count));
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

function nativeHash(): RunningHash {
  const hash = createHash('sha256');
  return { update: (bytes) => void hash.update(bytes), hex: () => hash.copy().digest('hex') };
}

export function inputChanged(source: string, committed: number): EtlError {
  const reason = `an unfinished load has committed the first ${formatCount(committed)} bytes of this input, and they differ now.`;
  return new EtlError('ETL_CHANGED', reason, {
    position: { source },
    hint: 'Give it the original to resume. Or add --reload to load this one from its start; the committed rows stay.',
  });
}
