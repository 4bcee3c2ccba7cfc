import type { Checkpoint } from '../core/batch.js';
import { InputDigest, type RunningHash } from '../engine/resume/input-digest.js';

/** A digest in mid-input. Without `hash`, no target has a ledger and only the offset counts. */
export interface DigestState {
  offset: number;
  headDigest: string;
  /** In base64. It is empty at the start of the input. */
  hash?: string;
}

/**
 * The digest of an input, in a form that one worker can hand to the next. Node's own SHA-256 is faster, but cannot
 * give out its state.
 */
export class PortableDigest extends InputDigest {
  private constructor(
    source: string,
    expected: Checkpoint[],
    private readonly portable: PortableHash | null,
  ) {
    super(source, expected, portable);
  }

  static async resume(source: string, expected: Checkpoint[], state: DigestState): Promise<PortableDigest> {
    const digest = new PortableDigest(source, expected, state.hash === undefined ? null : await hashFrom(state.hash));
    return Object.assign(digest, { offset: state.offset, headDigest: state.headDigest });
  }

  get state(): DigestState {
    return { offset: this.offset, headDigest: this.headDigest, hash: this.portable?.save() };
  }
}

interface PortableHash extends RunningHash {
  save(): string;
}

async function hashFrom(saved: string): Promise<PortableHash> {
  const hash = await (await import('hash-wasm')).createSHA256();
  if (saved) hash.load(Buffer.from(saved, 'base64'));
  return {
    update: (bytes) => void hash.update(bytes),
    save: () => Buffer.from(hash.save()).toString('base64'),
    hex() {
      const state = hash.save();
      const hex = hash.digest('hex');
      hash.load(state);
      return hex;
    },
  };
}
