/** Past this many, every key counts as unconfirmed, so that memory stays flat. */
const MAX_UNCONFIRMED_KEYS = 200_000;

/**
 * Hashes of the keys that deduplication has seen but one target may lack, because that target refused or skipped their
 * record. A repeat of such a key is written like any changed row.
 */
export class UnconfirmedKeys {
  private readonly hashes = new Set<number>();
  private includesAll = false;

  get isEmpty(): boolean {
    return !this.includesAll && this.hashes.size === 0;
  }

  add(hash: number): void {
    if (this.hashes.size < MAX_UNCONFIRMED_KEYS) this.hashes.add(hash);
    else this.addAll();
  }

  addAll(): void {
    this.includesAll = true;
  }

  has(hash: number): boolean {
    return this.includesAll || this.hashes.has(hash);
  }
}
