import { doubled } from '../../core/byte-writer.js';
import { Interner } from '../../core/interner.js';
import type { Names } from '../../core/names.js';
import { isNilAttribute } from './assembler.js';

/** Names that every XML parser accepts. The scanner leaves the rest to sax. */
const START = 'A-Za-z_\\u00C0-\\u00D6\\u00D8-\\u00F6\\u00F8-\\u02FF\\u0370-\\u037D\\u037F-\\u1FFF\\u3001-\\uD7FF';
const PLAIN_NAME = new RegExp(`^[${START}][${START}\\d.:-]*$`);

const NAME_BYTE = new Uint8Array(256).map((_, byte) =>
  Number(byte > 0x7f || /[\w.:-]/.test(String.fromCharCode(byte))),
);

const GUESSES = 1024;

/** The fields of an entry in `TagNames.entries`. */
export const enum Tag {
  /** The id of the name in the tree's Names. */
  Name,
  Length,
  /** Where the bytes of the name start in `words`. */
  Words,
  IsNil,
  Size,
}

/**
 * Recognises the names of elements, or of attributes, in bytes. Records repeat their order, so the name that last
 * occurred in the same position is tried first, comparing four bytes at a time.
 */
export class TagNames {
  entries: Int32Array = new Int32Array(64 * Tag.Size);
  private words: Int32Array = new Int32Array(256);
  private wordCount = 0;
  private readonly known = new Interner();
  private readonly guesses = new Int32Array(GUESSES).fill(-1);

  constructor(
    private readonly names: Names,
    private readonly sigil: '' | '@',
  ) {}

  /**
   * The entry for the name at `at`, or -1 if the name is not plain. `contextHash` is any hash of the preceding names.
   */
  read(bytes: Uint8Array, view: DataView, at: number, contextHash: number): number {
    const guess = this.guesses[contextHash & (GUESSES - 1)];
    if (guess >= 0 && this.standsAt(guess, view, at)) {
      if (NAME_BYTE[bytes[at + this.entries[guess + Tag.Length]]] === 0) return guess;
    }
    return (this.guesses[contextHash & (GUESSES - 1)] = this.lookUp(bytes, at));
  }

  /** Whether the name of `entry` is at `at`. Reads up to 4 bytes past the first difference. */
  standsAt(entry: number, view: DataView, at: number): boolean {
    const words = this.words;
    let word = this.entries[entry + Tag.Words];
    let rest = this.entries[entry + Tag.Length];
    for (; rest > 4; rest -= 4, at += 4) if (view.getInt32(at, true) !== words[word++]) return false;
    return (view.getInt32(at, true) ^ words[word]) << (32 - 8 * rest) === 0;
  }

  private lookUp(bytes: Uint8Array, start: number): number {
    let end = start;
    while (NAME_BYTE[bytes[end]] === 1) end++;
    const count = this.known.texts.length;
    const id = this.known.intern(bytes, start, end);
    if (id === count) this.add(id * Tag.Size, this.known.texts[id], bytes.subarray(start, end));
    return this.entries[id * Tag.Size + Tag.Name] < 0 ? -1 : id * Tag.Size;
  }

  private add(entry: number, name: string, bytes: Uint8Array): void {
    if (entry === this.entries.length) this.entries = doubled(this.entries);
    while (this.wordCount * 4 + bytes.length > this.words.byteLength) this.words = doubled(this.words);
    bytes.forEach((byte, index) => (this.words[this.wordCount + (index >> 2)] |= byte << (8 * (index & 3))));
    this.entries[entry + Tag.Name] = PLAIN_NAME.test(name) ? this.names.idOf(this.sigil + name) : -1;
    this.entries[entry + Tag.Length] = bytes.length;
    this.entries[entry + Tag.Words] = this.wordCount;
    this.entries[entry + Tag.IsNil] = Number(isNilAttribute(name));
    this.wordCount += Math.ceil(bytes.length / 4);
  }
}
