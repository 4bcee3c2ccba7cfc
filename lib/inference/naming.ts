import { sha256 } from '../core/digest.js';

/** Postgres cuts names after 63 bytes, and the others allow more. */
const MAX_NAME_BYTES = 63;
/** The parts of a shortened name. With two underscores between them, they add up to MAX_NAME_BYTES. */
const START_BYTES = 33;
const HASH_BYTES = 6;
const END_BYTES = 22;

/** Letters of every script stay, except those beyond Unicode's first plane, which MySQL refuses in a name. */
export function snakeCase(name: string): string {
  return name
    .normalize('NFC')
    .replace(/(\p{Ll}|\p{Nd})(\p{Lu})(?=\p{Ll})|(\p{Ll})(\p{Lu})|(\p{Lu})(\p{Lu})(?=\p{Ll}{2})/gu, '$1$3$5_$2$4$6')
    .toLowerCase()
    .replace(/(?:[^\p{L}\p{N}\p{M}]|[\u{10000}-\u{10ffff}])+/gu, '_')
    .replace(/^_|_$/g, '');
}

/** What is left of a name when case, accents and underscores are ignored. */
export function folded(name: string): string {
  return collationKey(snakeCase(name)).replaceAll('_', '');
}

/** MySQL takes names that differ only in accents to be one. */
function collationKey(name: string): string {
  return name
    .normalize('NFD')
    .replace(/[\u0300-\u036f]/g, '')
    .replaceAll('ß', 's')
    .toLowerCase();
}

/** Hands out names that fit every database and differ from those that are taken. */
export class Namer {
  private readonly taken: Set<string>;

  constructor(taken: Iterable<string>) {
    this.taken = new Set(Array.from(taken, collationKey));
  }

  claim(wanted: string): string {
    const base = /^\d/.test(wanted) ? `_${wanted}` : wanted;
    for (let number = 1; ; number++) {
      const name = shortened(number === 1 ? base : `${base}_${number}`);
      const key = collationKey(name);
      if (this.taken.has(key)) continue;
      this.taken.add(key);
      return name;
    }
  }
}

/** Keeps both ends of a long name, since its last part says what it is, with a hash of the whole between them. */
function shortened(name: string): string {
  if (Buffer.byteLength(name) <= MAX_NAME_BYTES) return name;
  const letters = Array.from(name);
  const start = leadingLetters(letters, START_BYTES);
  const end = leadingLetters(letters.toReversed(), END_BYTES).reverse();
  return `${start.join('')}_${sha256(name).slice(0, HASH_BYTES)}_${end.join('')}`;
}

/** As many of the first letters as fit in `maxBytes`. */
function leadingLetters(letters: string[], maxBytes: number): string[] {
  let bytes = 0;
  return letters.filter((letter) => {
    bytes += Buffer.byteLength(letter);
    return bytes <= maxBytes;
  });
}
