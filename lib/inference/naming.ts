import type { Settings } from '../config/settings.js';
import { sha256 } from '../core/digest.js';
import { MAX_NAME_BYTES } from '../core/names.js';
import type { TargetSchemas } from './stored-schemas.js';

/** The parts of a shortened name. With two underscores between them, they add up to MAX_NAME_BYTES. */
const START_BYTES = 33;
const HASH_BYTES = 6;
const END_BYTES = 22;

/**
 * Keeps the letters of every script, except those outside the Basic Multilingual Plane, which MySQL refuses in a name.
 */
export function snakeCase(name: string): string {
  return name
    .normalize('NFC')
    .replace(/(\p{Ll}|\p{Nd})(\p{Lu})(?=\p{Ll})|(\p{Ll})(\p{Lu})|(\p{Lu})(\p{Lu})(?=\p{Ll}{2})/gu, '$1$3$5_$2$4$6')
    .toLowerCase()
    .replace(/(?:[^\p{L}\p{N}\p{M}]|[\u{10000}-\u{10ffff}])+/gu, '_')
    .replace(/^_|_$/g, '');
}

/** The name without case, accents and underscores, for loose matching. */
export function folded(name: string): string {
  return collationKey(snakeCase(name)).replaceAll('_', '');
}

/** MySQL treats names that differ only in case or accents as the same name. */
function collationKey(name: string): string {
  return name
    .normalize('NFD')
    .replace(/[\u0300-\u036f]/g, '')
    .replaceAll('ß', 's')
    .toLowerCase();
}

/** The names that some target allows no column to have. */
export function reservedIn(stores: TargetSchemas[], { reservedColumns = [] }: Settings): string[] {
  return [...reservedColumns, ...stores.flatMap(({ store }) => store.reservedColumns ?? [])];
}

/** Hands out names that are valid in every database and are not yet taken. */
export class Namer {
  private readonly taken: Set<string>;

  constructor(taken: Iterable<string>) {
    this.taken = new Set(Array.from(taken, collationKey));
  }

  has(wanted: string): boolean {
    return this.taken.has(collationKey(withoutLeadingDigit(wanted)));
  }

  claim(wanted: string): string {
    const base = withoutLeadingDigit(wanted);
    for (let number = 1; ; number++) {
      const name = shortened(number === 1 ? base : `${base}_${number}`);
      const key = collationKey(name);
      if (this.taken.has(key)) continue;
      this.taken.add(key);
      return name;
    }
  }
}

/** Whether the name looks like one that was too long, and has a hash in its middle. */
export function isShortened(name: string): boolean {
  const bytes = Buffer.from(name);
  return (
    bytes.length > START_BYTES + END_BYTES &&
    /_[0-9a-f]{6}_/.test(bytes.toString('latin1', START_BYTES - 3, START_BYTES + HASH_BYTES + 2))
  );
}

function withoutLeadingDigit(name: string): string {
  return /^\d/.test(name) ? `_${name}` : name;
}

/**
 * Keeps both ends of a long name, because the last part is the most specific. A hash of the whole name goes between
 * them.
 */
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
