import { within } from './within.js';

/** The words in a block. All the bits of a key are in one block, so a key costs one cache miss. */
const BLOCK_WORDS = 8;
const MAX_BYTES = 2 ** 30;

/**
 * A blocked Bloom filter of fixed size. False positives become more frequent as it fills, but a key that was added is
 * never reported as new.
 */
export class BloomFilter {
  private readonly words: Int32Array;
  private readonly blocks: number;

  constructor(bytes: number) {
    this.blocks = Math.max(1, Math.floor(Math.min(bytes, MAX_BYTES) / (4 * BLOCK_WORDS)));
    // Without `fill`, each page would fault twice: on its first read, and on its first write.
    this.words = new Int32Array(this.blocks * BLOCK_WORDS).fill(0);
  }

  /** Prefetches the key's block into the CPU cache. The result is meaningless. */
  touch(first: number): number {
    return this.words[within(first, this.blocks) * BLOCK_WORDS];
  }

  /** Adds the key with these two hashes, and says whether it is certainly new. */
  add(first: number, second: number): boolean {
    return this.testAndSet(first, second, -1);
  }

  mayHave(first: number, second: number): boolean {
    return !this.testAndSet(first, second, 0);
  }

  /**
   * Returns whether any of the key's bits was unset. A `mask` of -1 also sets the bits, and 0 leaves them unchanged.
   */
  private testAndSet(first: number, second: number, mask: number): boolean {
    const { words } = this;
    const block = within(first, this.blocks) * BLOCK_WORDS;
    let missing = 0;
    for (let word = block; word < block + BLOCK_WORDS; word++) {
      second = (Math.imul(second, 0x2c9277b5) + first) | 0;
      const bit = 1 << (second >>> 27);
      missing |= bit & ~words[word];
      words[word] |= bit & mask;
    }
    return missing !== 0;
  }
}
