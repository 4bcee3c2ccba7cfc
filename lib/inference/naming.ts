import { sha256 } from '../core/digest.js';

/** Postgres cuts names after 63 bytes, and the others allow more. */
const MAX_NAME_BYTES = 63;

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
      if (this.taken.size < this.taken.add(collationKey(name)).size) return name;
    }
  }
}

/** Keeps both ends of a long name, since its last part says what it is, with a hash of the whole between them. */
function shortened(name: string): string {
  if (Buffer.byteLength(name) <= MAX_NAME_BYTES) return name;
  const letters = Array.from(name);
  const take = (from: string[], bytes: number): string[] =>
    from.filter((letter) => (bytes -= Buffer.byteLength(letter)) >= 0);
  const [start, end] = [take(letters, 33), take(letters.toReversed(), 22).reverse()];
  return `${start.join('')}_${sha256(name).slice(0, 6)}_${end.join('')}`;
}
