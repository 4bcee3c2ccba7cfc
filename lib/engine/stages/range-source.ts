import type { ReadPosition } from '../../core/batch.js';
import type { EtlError } from '../../core/errors.js';
import type { Bytes } from '../../core/peekable.js';
import { cannotRead } from '../../sources/input.js';
import type { InputDigest } from '../resume/input-digest.js';

/** Consecutive bytes of an input, as UTF-8. */
export interface ByteRange {
  bytes: Bytes & { close(): void };
  /** The digest of everything in the input before `bytes`. Reading the range advances it. */
  digest: InputDigest;
  /** Where parsing starts. Any bytes before this position are only hashed, to check that they were committed. */
  from: ReadPosition;
  /** The input ends with these bytes. */
  last: boolean;
}

/**
 * The first stage: yields the bytes of a range that are to be parsed. After an error it ends normally, so that the
 * records before the error pass through all the stages and are committed. `throwIfFailed` then reports the error.
 */
export class RangeSource {
  private failure: EtlError | undefined;

  constructor(
    readonly name: string,
    readonly range: ByteRange,
  ) {}

  /** Whether the last byte that this source yields is the true end of the input. */
  get endsInput(): boolean {
    return this.range.last && this.failure === undefined;
  }

  async *bytes(): Bytes {
    const { digest, from } = this.range;
    let toSkip = from.offset - digest.offset;
    for await (const piece of this.untilError()) {
      const skipped = Math.min(toSkip, piece.length);
      digest.update(piece.subarray(0, skipped));
      toSkip -= skipped;
      if (skipped < piece.length) yield piece.subarray(skipped);
    }
  }

  /** Stops the reading, because a later stage has found an error in the input. */
  halt(error: EtlError): void {
    this.failure = error;
    this.range.bytes.close();
  }

  throwIfFailed(): void {
    if (this.failure) throw this.failure;
  }

  private async *untilError(): Bytes {
    try {
      yield* this.range.bytes;
    } catch (cause) {
      this.failure ??= cannotRead(this.name, cause);
    }
  }
}
