import { BloomFilter } from './bloom-filter.js';

/** At this density, a blocked filter has about one false positive in ten thousand new keys. */
const BYTES_PER_KEY = 3;
/** The first stage takes one eighth of the memory, and the second stage the rest. */
const FIRST_STAGE_SHARE = 1 / 8;

/**
 * A Bloom filter in two stages. Most inputs have few enough keys for the small first stage, which stays in the CPU
 * cache. The second stage is allocated only when the first is full.
 */
export class SeenKeys {
  private current: BloomFilter;
  private full: BloomFilter | undefined;
  private keysLeft: number;

  constructor(private readonly bytes: number) {
    this.current = new BloomFilter(bytes * FIRST_STAGE_SHARE);
    this.keysLeft = Math.floor((bytes * FIRST_STAGE_SHARE) / BYTES_PER_KEY);
  }

  /** Prefetches the key's blocks into the CPU cache. The result is meaningless. */
  touch(first: number): number {
    return this.current.touch(first) ^ (this.full === undefined ? 0 : this.full.touch(first));
  }

  /** Adds the key with these two hashes, and says whether it is certainly new. */
  add(first: number, second: number): boolean {
    if (this.full !== undefined) return !this.full.mayHave(first, second) && this.current.add(first, second);
    const isNew = this.current.add(first, second);
    if (isNew && --this.keysLeft <= 0) this.startSecondStage();
    return isNew;
  }

  private startSecondStage(): void {
    this.full = this.current;
    this.current = new BloomFilter(this.bytes * (1 - FIRST_STAGE_SHARE));
  }
}
