import { Ascii } from '../core/ascii.js';
import { within } from './within.js';

/** The slots in a bucket of the hash table. */
const WAYS = 4;
/** An entry starts with its length. */
const HEADER_BYTES = 4;
/** A slot is a hash, and the position of its entry in words. */
const SLOT_WORDS = 2;

/** Enough for the largest ring whose positions stay unambiguous, and for its slots. */
const MAX_BYTES = 5 * 2 ** 27;

export interface RowPiece {
  view: DataView;
  start: number;
  end: number;
}

/**
 * An LRU cache of the last version of recent keys, in a fixed number of bytes and outside the JS heap. Entries are
 * written to a ring buffer. An entry that is hit in the older half of the ring is written again, so that it stays.
 * Hashes only locate an entry: a hit compares every byte, so there are no false positives.
 */
export class RecentRows {
  private readonly ring: Uint8Array;
  private readonly view: DataView;
  private readonly slots: Int32Array;
  private readonly buckets: number;
  private readonly ringWords: number;
  /** The number of words ever written, with wrap-around. The initial value makes an empty slot count as expired. */
  private written: number;

  constructor(wanted: number) {
    const bytes = Math.min(wanted, MAX_BYTES);
    this.ringWords = 1 << Math.max(4, Math.floor(Math.log2(bytes / 5)));
    this.ring = new Uint8Array(this.ringWords * 4);
    this.view = new DataView(this.ring.buffer);
    this.buckets = Math.max(1, Math.floor((bytes - this.ring.length) / (4 * WAYS * SLOT_WORDS)));
    // Without `fill`, each page would fault twice: on its first read, and on its first write.
    this.slots = new Int32Array(this.buckets * WAYS * SLOT_WORDS).fill(0);
    this.written = 2 * this.ringWords;
  }

  /** Prefetches the key's bucket into the CPU cache. The result is meaningless. */
  touchBucket(hash: number): number {
    return this.slots[within(hash, this.buckets) * WAYS * SLOT_WORDS];
  }

  /** Prefetches the key's entry. There is no branch, because a branch would have to wait for memory. */
  touchEntry(hash: number): number {
    const { slots } = this;
    const bucket = within(hash, this.buckets) * WAYS * SLOT_WORDS;
    let position = 0;
    for (let slot = bucket; slot < bucket + WAYS * SLOT_WORDS; slot += SLOT_WORDS) {
      position |= slots[slot + 1] & -(Math.clz32(slots[slot] ^ hash) >> 5);
    }
    return this.ring[(position & (this.ringWords - 1)) * 4] ^ this.ring[((position + 8) & (this.ringWords - 1)) * 4];
  }

  /** Stores the bytes as the latest version of their key, and returns whether the previous version was identical. */
  swap(hash: number, source: DataView, start: number, end: number): boolean {
    const slot = this.slotFor(hash);
    const position = this.slots[slot + 1];
    const age = (this.written - position) | 0;
    const isOld = age > this.ringWords >> 1;
    const same = this.slots[slot] === hash && age <= this.ringWords && this.entryEquals(position, source, start, end);
    if (same && !isOld) return true;
    const at = this.allocate(slot, hash, end - start);
    if (at >= 0) copy(source, start, end, this.view, at);
    return same;
  }

  /**
   * Like `swap`, for a version in several pieces. The pieces are joined in the ring, so even a repeat is written again.
   */
  swapPieces(hash: number, pieces: RowPiece[]): boolean {
    const { view } = this;
    const slot = this.slotFor(hash);
    const position = this.slots[slot + 1];
    const isKnown = this.slots[slot] === hash;
    let length = pieces.length;
    for (let piece = 0; piece < pieces.length; piece++) length += pieces[piece].end - pieces[piece].start;
    const first = this.allocate(slot, hash, length);
    if (first < 0) return false;
    for (let piece = 0, at = first; piece < pieces.length; piece++) {
      at = copy(pieces[piece].view, pieces[piece].start, pieces[piece].end, view, at);
      // A carriage return can separate the pieces, because rows always escape that byte.
      view.setUint8(at++, Ascii.Return);
    }
    const isIntact = ((this.written - position) | 0) <= this.ringWords;
    return isKnown && isIntact && this.entryEquals(position, view, first, first + length);
  }

  /** Expires every entry. */
  clear(): void {
    this.advance(this.ringWords);
  }

  private entryEquals(position: number, source: DataView, start: number, end: number): boolean {
    const { view } = this;
    let at = (position & (this.ringWords - 1)) * 4;
    if (view.getInt32(at, true) !== end - start) return false;
    for (at += HEADER_BYTES; start + 4 <= end; start += 4, at += 4) {
      if (view.getInt32(at, true) !== source.getInt32(start, true)) return false;
    }
    while (start < end) if (view.getUint8(at++) !== source.getUint8(start++)) return false;
    return true;
  }

  /** The slot that holds the hash, or else the oldest slot in the hash's bucket. */
  private slotFor(hash: number): number {
    const { slots, written } = this;
    const bucket = within(hash, this.buckets) * WAYS * SLOT_WORDS;
    let chosen = bucket;
    let oldest = -1;
    for (let slot = bucket; slot < bucket + WAYS * SLOT_WORDS; slot += SLOT_WORDS) {
      if (slots[slot] === hash) return slot;
      const age = (written - slots[slot + 1]) | 0;
      if (age > oldest) {
        oldest = age;
        chosen = slot;
      }
    }
    return chosen;
  }

  /**
   * Points the slot at a new entry, and returns the offset for the entry's bytes. If the entry is too large to cache,
   * expires the slot and returns -1.
   */
  private allocate(slot: number, hash: number, length: number): number {
    const { ringWords } = this;
    const words = (HEADER_BYTES + length + 3) >> 2;
    this.slots[slot] = hash;
    if (words > ringWords >> 2) {
      this.slots[slot + 1] = this.written - 2 * ringWords;
      return -1;
    }
    // Skips the end of the ring if the entry does not fit there. This is branch-free, because such a rare branch would
    // make V8 deoptimise.
    const room = ringWords - (this.written & (ringWords - 1));
    const skipped = room & ((room - words) >> 31);
    const position = (this.slots[slot + 1] = (this.written + skipped) | 0);
    const at = (position & (ringWords - 1)) * 4;
    this.view.setInt32(at, length, true);
    this.advance(skipped + words);
    return at + HEADER_BYTES;
  }

  private advance(words: number): void {
    const before = this.written;
    this.written = (before + words) | 0;
    // Positions wrap around after 16 GB, which would make an expired slot look recent. So after every 2 GB, expired
    // slots are moved up to a position that has only just expired.
    if (before >> 29 === this.written >> 29) return;
    for (let slot = 1; slot < this.slots.length; slot += SLOT_WORDS) {
      if (((this.written - this.slots[slot]) | 0) > this.ringWords)
        this.slots[slot] = this.written - 2 * this.ringWords;
    }
  }
}

/** Returns the offset in `target` after the copied bytes. */
function copy(source: DataView, start: number, end: number, target: DataView, at: number): number {
  for (; start + 4 <= end; start += 4, at += 4) target.setInt32(at, source.getInt32(start, true), true);
  while (start < end) target.setUint8(at++, source.getUint8(start++));
  return at;
}
