import type { Checkpoint } from '../core/batch.js';
import { InputDigest, type RunningHash } from '../engine/index.js';

/** The state of an InputDigest in the middle of an input, as plain data. */
export interface DigestState {
  /** False if no target has a ledger, so that only the offset is counted. */
  hashing: boolean;
  offset: number;
  headDigest: string;
  /** The state of the SHA-256, in base64. It is absent at the start of the input. */
  hash?: string;
}

/** An InputDigest that one worker can hand to the next. Node's own SHA-256 is faster, but cannot export its state. */
export class PortableDigest extends InputDigest {
  private constructor(
    source: string,
    expected: Checkpoint[],
    private readonly portable: PortableHash | undefined,
    state: DigestState,
  ) {
    super(source, expected, portable ?? 'none', state);
  }

  static async resume(source: string, expected: Checkpoint[], state: DigestState): Promise<PortableDigest> {
    return new PortableDigest(source, expected, state.hashing ? await hashFrom(state.hash) : undefined, state);
  }

  get state(): DigestState {
    const { portable, offset, headDigest } = this;
    return { hashing: portable !== undefined, offset, headDigest, hash: portable?.save() };
  }
}

interface PortableHash extends RunningHash {
  save(): string;
}

async function hashFrom(saved: string | undefined): Promise<PortableHash> {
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
