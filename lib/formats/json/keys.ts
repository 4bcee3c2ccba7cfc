import { ByteWriter, doubled } from '../../core/byte-writer.js';
import { Interner } from '../../core/interner.js';
import type { Names } from '../../core/names.js';

/** The fields of a key's entry. A key is an offset into `KeyTable.entries`. */
export const enum Key {
  Name,
  /** The offset in `spellings` of the key as JSON writes it, with its closing quote and the colon. */
  Start,
  Length,
  /** The last two keys that followed this key. Two are needed if a key is optional, or is used at two depths. */
  Successor,
  Alternative,
  Size,
}

/** Recognises the keys of objects. Records repeat their keys in the same order, so one comparison is usually enough. */
export class KeyTable {
  entries: Int32Array = new Int32Array(64 * Key.Size);
  private readonly interner = new Interner();
  private readonly spellings = new ByteWriter();

  /** Key 0 is the empty key, which counts as the predecessor of a record's first key. */
  constructor(private readonly names: Names) {
    this.find(new Uint8Array(0), 0, 0, 0);
  }

  /**
   * Returns the usual successor of `previous` if that key and its colon are at `at`, just after an opening quote.
   * Otherwise returns -1.
   */
  predict(previous: number, words: DataView, at: number): number {
    const successor = this.entries[previous + Key.Successor];
    if (this.standsAt(successor, words, at)) return successor;
    const alternative = this.entries[previous + Key.Alternative];
    return this.standsAt(alternative, words, at) ? alternative : -1;
  }

  private standsAt(key: number, words: DataView, at: number): boolean {
    const stored = this.spellings.words;
    let from = this.entries[key + Key.Start];
    let left = this.entries[key + Key.Length];
    for (; left > 4; left -= 4, at += 4, from += 4) {
      if (words.getInt32(at, true) !== stored.getInt32(from, true)) return false;
    }
    return (words.getInt32(at, true) ^ stored.getInt32(from, true)) << (32 - 8 * left) === 0;
  }

  /** Finds or adds the key with this decoded text, and makes it the successor of `previous`. */
  find(bytes: Uint8Array, start: number, end: number, previous: number): number {
    const { interner, spellings } = this;
    const known = interner.texts.length;
    const id = interner.intern(bytes, start, end);
    const key = id * Key.Size;
    if (id === known) {
      if (key === this.entries.length) this.entries = doubled(this.entries);
      this.entries[key + Key.Name] = this.names.idOf(interner.texts[id]);
      this.entries[key + Key.Start] = spellings.length;
      spellings.text(`${JSON.stringify(interner.texts[id]).slice(1)}:`);
      this.entries[key + Key.Length] = spellings.length - this.entries[key + Key.Start];
    }
    this.entries[previous + Key.Alternative] = this.entries[previous + Key.Successor];
    return (this.entries[previous + Key.Successor] = key);
  }
}
