import { Ascii } from '../core/ascii.js';
import { within } from './within.js';

const WAYS = 4;
const HEADER_BYTES = 4;
/** A slot is a hash, and the position of its entry in words. */
const SLOT_WORDS = 2;

/** Enough for the largest ring in which positions can be told apart, and its slots. */
const MAX_BYTES = 5 * 2 ** 27;

export interface Piece {
  view: DataView;
  start: number;
  end: number;
}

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

  constructor(wanted: number) {
    const bytes = Math.min(wanted, MAX_BYTES);
    this.ringWords = 1 << Math.max(4, Math.floor(Math.log2(bytes / 5)));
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

  /** The same for a version in pieces. It is put together in the ring, so a repeat is always written anew. */
  swapPieces(hash: number, pieces: Piece[]): boolean {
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
      // No row holds this byte.
      view.setUint8(at++, Ascii.Return);
    }
    const isIntact = ((this.written - position) | 0) <= this.ringWords;
    return isKnown && isIntact && this.entryEquals(position, view, first, first + length);
  }

  /** Makes every entry count as long gone. */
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

  /** The slot of the hash, or else the oldest in its bucket. */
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

  /** Gives the slot a new entry, and returns where its bytes go. One too large to keep gives -1, and voids the slot. */
  private allocate(slot: number, hash: number, length: number): number {
    const { ringWords } = this;
    const words = (HEADER_BYTES + length + 3) >> 2;
    this.slots[slot] = hash;
    if (words > ringWords >> 2) {
      this.slots[slot + 1] = this.written - 2 * ringWords;
      return -1;
    }
    // The end of the ring is passed over if the entry does not fit there. A branch that rare would cost a
    // recompilation.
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
    // Positions wrap after 16 GB. Long before a stale one could look fresh again, it is brought back to just gone.
    if (before >> 29 === this.written >> 29) return;
    for (let slot = 1; slot < this.slots.length; slot += SLOT_WORDS) {
      if (((this.written - this.slots[slot]) | 0) > this.ringWords)
        this.slots[slot] = this.written - 2 * this.ringWords;
    }
  }
}

/** Returns where the copy ends. */
function copy(source: DataView, start: number, end: number, target: DataView, at: number): number {
  for (; start + 4 <= end; start += 4, at += 4) target.setInt32(at, source.getInt32(start, true), true);
  while (start < end) target.setUint8(at++, source.getUint8(start++));
  return at;
}
