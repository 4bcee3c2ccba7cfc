import { ByteWriter, doubled } from './byte-writer.js';

/**
 * Gives each distinct byte string an id, counting from 0, so that a hot loop can recognise it without creating a JS
 * string.
 */
export class Interner {
  readonly texts: string[] = [];
  private readonly store = new ByteWriter();
  /** Entry `id` is `store` from `bounds[id]` to `bounds[id + 1]`. */
  private bounds: Int32Array = new Int32Array(64);
  /** A hash table with open addressing. A slot holds an id plus one, or 0 if it is empty. */
  private slots = new Int32Array(128);

  intern(bytes: Uint8Array, start: number, end: number): number {
    const slot = this.findSlot(bytes, start, end);
    if (this.slots[slot] !== 0) return this.slots[slot] - 1;

    const id = this.texts.length;
    if (id + 2 > this.bounds.length) this.bounds = doubled(this.bounds);
    this.store.copy(bytes, start, end);
    this.bounds[id + 1] = this.store.length;
    this.texts.push(this.store.bytes.toString('utf8', this.bounds[id], this.store.length));
    this.slots[slot] = id + 1;
    if (id * 2 > this.slots.length) this.rehash();
    return id;
  }

  private findSlot(bytes: Uint8Array, start: number, end: number): number {
    let hash = 0x811c9dc5 | 0;
    for (let at = start; at < end; at++) hash = Math.imul(hash ^ bytes[at], 0x01000193);
    const { slots, bounds } = this;
    const stored = this.store.bytes;
    const mask = slots.length - 1;
    for (let slot = (hash ^ (hash >>> 15)) & mask; ; slot = (slot + 1) & mask) {
      const next = slots[slot];
      if (next === 0) return slot;
      let from = bounds[next - 1];
      if (bounds[next] - from !== end - start) continue;
      let at = start;
      while (at < end && bytes[at] === stored[from++]) at++;
      if (at === end) return slot;
    }
  }

  private rehash(): void {
    this.slots = new Int32Array(this.slots.length * 4);
    for (let id = 0; id < this.texts.length; id++) {
      this.slots[this.findSlot(this.store.bytes, this.bounds[id], this.bounds[id + 1])] = id + 1;
    }
  }
}
