import { within } from './within.js';

const WAYS = 4;
const HEADER = 4;
/** A slot is a hash, and the position of its entry in words. */
const SLOT_WORDS = 2;

/**
 * An LRU cache of the last version of recent keys, in a fixed number of bytes and outside the JS heap.
 * Entries go round a ring; one that is used again when it is half way to being overwritten is written anew.
 * Hashes only find an entry. A hit compares every byte, so it is never wrong.
 */
export class RecentRows {
  private readonly ring: Uint8Array;
  private readonly view: DataView;
  private readonly slots: Int32Array;
  private readonly buckets: number;
  private readonly ringWords: number;
  /** How many words were ever written, with wrap-around. It starts so that an empty slot counts as long gone. */
  private written: number;

  constructor(bytes: number) {
    this.ringWords = 1 << Math.min(27, Math.max(4, Math.floor(Math.log2(bytes / 5))));
    this.ring = new Uint8Array(this.ringWords * 4);
    this.view = new DataView(this.ring.buffer);
    this.buckets = Math.max(1, Math.floor((bytes - this.ring.length) / (4 * WAYS * SLOT_WORDS)));
    // Left untouched, each page would fault twice: to be read, and to be written.
    this.slots = new Int32Array(this.buckets * WAYS * SLOT_WORDS).fill(0);
    this.written = 2 * this.ringWords;
  }

  /** Brings the key's bucket into the processor's cache. The result means nothing. */
  touchBucket(hash: number): number {
    return this.slots[within(hash, this.buckets) * WAYS * SLOT_WORDS];
  }

  /** Does the same for the key's entry, without a branch that would have to wait for memory. */
  touchEntry(hash: number): number {
    const { slots } = this;
    const bucket = within(hash, this.buckets) * WAYS * SLOT_WORDS;
    let position = 0;
    for (let slot = bucket; slot < bucket + WAYS * SLOT_WORDS; slot += SLOT_WORDS) {
      position |= slots[slot + 1] & -(Math.clz32(slots[slot] ^ hash) >> 5);
    }
    return this.ring[(position & (this.ringWords - 1)) * 4] ^ this.ring[((position + 8) & (this.ringWords - 1)) * 4];
  }

  /** Notes the bytes as the latest version of their key, and says whether they were that already. */
  swap(hash: number, source: DataView, start: number, end: number): boolean {
    const { slots } = this;
    const bucket = within(hash, this.buckets) * WAYS * SLOT_WORDS;
    let chosen = bucket;
    let oldest = -1;
    for (let slot = bucket; slot < bucket + WAYS * SLOT_WORDS; slot += SLOT_WORDS) {
      const age = (this.written - slots[slot + 1]) | 0;
      if (slots[slot] === hash) {
        const same = age <= this.ringWords && this.holds(slots[slot + 1], source, start, end);
        if (!same || age > this.ringWords >> 1) this.store(slot, hash, source, start, end);
        return same;
      }
      if (age > oldest) {
        oldest = age;
        chosen = slot;
      }
    }
    this.store(chosen, hash, source, start, end);
    return false;
  }

  /** Makes every entry count as long gone. */
  clear(): void {
    this.advance(this.ringWords);
  }

  private holds(position: number, source: DataView, start: number, end: number): boolean {
    const { view } = this;
    let at = (position & (this.ringWords - 1)) * 4;
    if (view.getInt32(at, true) !== end - start) return false;
    for (at += HEADER; start + 4 <= end; start += 4, at += 4) {
      if (view.getInt32(at, true) !== source.getInt32(start, true)) return false;
    }
    while (start < end) if (view.getUint8(at++) !== source.getUint8(start++)) return false;
    return true;
  }

  private store(slot: number, hash: number, source: DataView, start: number, end: number): void {
    const { view, ringWords } = this;
    const words = (HEADER + end - start + 3) >> 2;
    this.slots[slot] = hash;
    if (words > ringWords >> 2) {
      // Too large to keep, but the version before it must be forgotten.
      this.slots[slot + 1] = this.written - 2 * ringWords;
      return;
    }
    const room = ringWords - (this.written & (ringWords - 1));
    if (words > room) this.advance(room);
    this.slots[slot + 1] = this.written;
    let at = (this.written & (ringWords - 1)) * 4;
    view.setInt32(at, end - start, true);
    for (at += HEADER; start + 4 <= end; start += 4, at += 4) view.setInt32(at, source.getInt32(start, true), true);
    while (start < end) view.setUint8(at++, source.getUint8(start++));
    this.advance(words);
  }

  private advance(words: number): void {
    const before = this.written;
    this.written = (before + words) | 0;
    // Positions wrap after 16 GB. Long before a stale one could look fresh again, it is brought back to just gone.
    if (before >> 29 === this.written >> 29) return;
    for (let slot = 1; slot < this.slots.length; slot += SLOT_WORDS) {
      if (((this.written - this.slots[slot]) | 0) > this.ringWords)
        this.slots[slot] = this.written - 2 * this.ringWords;
    }
  }
}
