import { ByteWriter, doubled } from '../../core/byte-writer.js';
import { Interner } from '../../core/interner.js';
import type { Names } from '../../core/names.js';

/** What is kept about a key. A key is an offset into `KeyTable.entries`. */
export const enum Key {
  Name,
  /** Where its spelling is, with the closing quote and the colon. */
  Start,
  Length,
  /** The last two keys that came after it. There are two where a key is optional, or is used at two depths. */
  Successor,
  Alternative,
  Size,
}

/** Knows keys again. Records repeat their keys in the same order, so one comparison is usually enough. */
export class KeyTable {
  entries: Int32Array = new Int32Array(64 * Key.Size);
  private readonly interner = new Interner();
  private readonly spellings = new ByteWriter();

  /** Key 0 is the empty one, and stands before the first key of a record. */
  constructor(private readonly names: Names) {
    this.find(new Uint8Array(0), 0, 0, 0);
  }

  /** The usual successor of `previous` that stands at `at` with its colon, just after an opening quote, or -1. */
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

  /** The key with this decoded text, which becomes the successor of `previous`. */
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
