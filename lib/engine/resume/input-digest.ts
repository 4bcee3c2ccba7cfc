import { createHash } from 'node:crypto';
import type { Checkpoint } from '../../core/batch.js';
import { EtlError, formatCount } from '../../core/errors.js';
import type { LoadIdentity } from '../../sinks/sink.js';

/** The length of an input's head. The ledger finds the candidates for an input by the digest of its head. */
export const HEAD_BYTES = 64 * 1024;

/** A SHA-256 that can be read at any point, and updated afterwards. */
export interface RunningHash {
  update(bytes: Uint8Array): void;
  hex(): string;
}

type Head = Pick<LoadIdentity, 'headBytes' | 'headDigest'>;

/** The length of an input, and the head by which the ledger finds it. */
export type InputFingerprint = { bytes: number } & Head;

/** Hashes an input as it is read, and throws ETL_CHANGED if it differs from the `expected` checkpoints. */
export class InputDigest {
  private readonly hash: RunningHash | undefined;
  private length: number;
  private digestOfHead: string;

  /**
   * With the hash `none`, only the offset is counted: hashing is of no use if no target has a ledger. `start` is for a
   * RunningHash that has already taken in the first part of the input.
   */
  constructor(
    private readonly source: string,
    private readonly expected: Checkpoint[] = [],
    hash: RunningHash | 'sha256' | 'none' = 'sha256',
    start = { offset: 0, headDigest: '' },
  ) {
    if (hash !== 'none') this.hash = hash === 'sha256' ? nativeHash() : hash;
    this.length = start.offset;
    this.digestOfHead = start.headDigest;
  }

  /** How many bytes are hashed. */
  get offset(): number {
    return this.length;
  }

  /** The digest of the bytes so far. */
  get value(): string {
    return this.hash?.hex() ?? '';
  }

  /** Empty until the whole head is hashed. */
  get headDigest(): string {
    return this.digestOfHead;
  }

  get fingerprint(): InputFingerprint {
    return { bytes: this.length, ...this.headAt({ offset: this.length, digest: this.value }) };
  }

  update(bytes: Uint8Array): void {
    while (bytes.length > 0) {
      const stops = [HEAD_BYTES, ...this.expected.map(({ offset }) => offset)].filter((stop) => stop > this.length);
      const count = Math.min(bytes.length, Math.min(...stops) - this.length);
      this.hash?.update(bytes.subarray(0, count));
      this.length += count;
      bytes = bytes.subarray(count);
      if (this.length === HEAD_BYTES) this.digestOfHead = this.value;
      if (this.expected.some(({ offset, digest }) => offset === this.length && digest !== this.value)) {
        throw inputChanged(this.source, this.length);
      }
    }
  }

  /** Call this at the end of the input. Throws if the input ends before an expected checkpoint. */
  end(): void {
    const beyond = this.expected.find(({ offset }) => offset > this.length);
    if (beyond) throw inputChanged(this.source, beyond.offset);
  }

  /** The head of a load that has committed up to a checkpoint. It covers no more bytes than were committed. */
  headAt({ offset, digest }: Pick<Checkpoint, 'offset' | 'digest'>): Head {
    return offset < HEAD_BYTES
      ? { headBytes: offset, headDigest: digest }
      : { headBytes: HEAD_BYTES, headDigest: this.digestOfHead };
  }
}

function nativeHash(): RunningHash {
  const hash = createHash('sha256');
  return { update: (bytes) => void hash.update(bytes), hex: () => hash.copy().digest('hex') };
}

/** The ways to load an input in place of an unfinished load. */
export function startingAfresh(loadId = 'LOAD'): string {
  const undo = `etl-stream undo ${loadId.slice(0, 8)}`;
  return `Or take its rows back with ${undo} first, or add --reload to load from the start and keep them.`;
}

export function inputChanged(source: string, committed: number, loadId?: string): EtlError {
  const reason = `an unfinished load has committed the first ${formatCount(committed)} bytes of this input, and they differ now.`;
  return new EtlError('ETL_CHANGED', reason, {
    position: { source },
    hint: `Give it the original to resume. ${startingAfresh(loadId)}`,
  });
}
