/** Names each of several paths by its shortest ending that is unique and still says what it is. */
import type { Namer } from '../naming.js';
import { isJoiningWord, type NamePart, withoutStutter } from './words.js';

const MAX_TIDY_LENGTH = 40;
/** In a script with longer characters, a name must also stay within Postgres's 63 bytes. The rest is for a number. */
const MAX_TIDY_BYTES = 59;

/** A path from the outermost step that may be used in its name. */
export type NamePath = NamePart[];

/** Chooses among the endings of paths that share a namespace: the columns of a table, or the tables of a family. */
export class ShortNames {
  /** How many of the paths have each ending. */
  private readonly counts = new Map<string, number>();

  /** `paths` includes those that have their names already, since a new name must tell its path from them too. */
  constructor(
    private readonly paths: NamePath[],
    private readonly namer: Namer,
    private readonly isVague: (word: string) => boolean,
  ) {
    for (const name of paths.flatMap((path) => [...new Set(endingsOf(path).map(nameOf))])) {
      this.counts.set(name, (this.counts.get(name) ?? 0) + 1);
    }
  }

  /** A name for one of the paths. It is taken only if no ending is free, and the namer must then number it. */
  nameFor(path: NamePath): string {
    const endings = endingsOf(path);
    const meaningful = endings.filter((ending) => ending.length === path.length || this.saysWhatItIs(ending));
    const free = meaningful.filter((ending) => !this.namer.has(nameOf(ending)));
    const chosen = free.find((ending) => this.counts.get(nameOf(ending)) === 1) ?? free.at(-1);
    // Two paths may differ only in a word that stutters.
    const words = chosen ? withoutStutter(chosen) : wordsOf(path);
    if (isTidyLength(words)) return words.join('_');
    const ending = chosen ?? path;
    return shortenedName(words, this.spareWords(ending, meaningful[0].length, path), this.namer);
  }

  private saysWhatItIs(ending: NamePath): boolean {
    return !ending[0].isBound && !withoutStutter(ending).every(this.isVague);
  }

  /** The groups of words that a long ending can do without, the least needed first. Its last `core` steps name it. */
  private spareWords(ending: NamePath, core: number, path: NamePath): string[][] {
    const telling = this.tellingWords(path);
    const spareIn = (parts: NamePath, kept: NamePath): string[][] =>
      parts.map(({ words }) => words.filter((word) => !telling.has(word) && !wordsOf(kept).includes(word)));
    const isTelling = ({ words }: NamePart): boolean => words.some((word) => telling.has(word));
    const [qualifiers, named] = [ending.slice(0, -core), ending.slice(-core)];
    const between = qualifiers.filter((part) => !isTelling(part));
    const inCore = spareIn(named.slice(0, -1), named.slice(-1)).flat();
    return [...spareIn([...qualifiers.filter(isTelling), ...between], named), ...inCore.map((word) => [word])];
  }

  /** A few words that tell the path from all others that end alike. The outermost do so for the most. */
  private tellingWords(path: NamePath): Set<string> {
    const telling = new Set<string>();
    const rivals = this.paths.map((other) => ({ other, steps: commonEnding(path, other) }));
    for (const { other, steps } of rivals.filter((each) => each.steps > 0).sort((a, b) => b.steps - a.steps)) {
      const theirs = wordsOf(other);
      if ([...telling].some((word) => !theirs.includes(word))) continue;
      for (const word of path.at(-steps - 1)?.words ?? []) if (!theirs.includes(word)) telling.add(word);
    }
    return telling;
  }
}

/**
 * Leaves out words until the name fits: first the groups in `spare`, then joining words, and then words from the
 * middle. A word stays if the name would be taken without it.
 */
export function shortenedName(words: string[], spare: string[][], namer: Namer): string {
  const inner = words.slice(1, -1);
  const fromMiddle = (word: string): number => Math.abs(inner.indexOf(word) - (inner.length - 1) / 2);
  const lastResort = [...inner.filter(isJoiningWord), ...inner.toSorted((a, b) => fromMiddle(a) - fromMiddle(b))];
  let kept = words;
  for (const group of [...spare, ...lastResort.map((word) => [word])]) {
    if (isTidyLength(kept)) break;
    const fewer = kept.filter((word) => !group.includes(word));
    if (fewer.length > 0 && !namer.has(fewer.join('_'))) kept = fewer;
  }
  const letters = Array.from(kept.join('_'));
  while (Buffer.byteLength(letters.join('')) > MAX_TIDY_BYTES) letters.pop();
  return letters.join('').replace(/_$/, '');
}

export function isTidyLength(words: string[]): boolean {
  const name = words.join('_');
  return name.length <= MAX_TIDY_LENGTH && Buffer.byteLength(name) <= MAX_TIDY_BYTES;
}

/** The shortest first. */
function endingsOf(path: NamePath): NamePath[] {
  return path.map((_, index) => path.slice(-index - 1));
}

function nameOf(ending: NamePath): string {
  return withoutStutter(ending).join('_');
}

function wordsOf(path: NamePath): string[] {
  return path.flatMap(({ words }) => words);
}

/** How many of their last steps the two paths have in common. */
function commonEnding(path: NamePath, other: NamePath): number {
  const differs = path.toReversed().findIndex(({ words }, back) => words.join() !== other.at(-back - 1)?.words.join());
  return differs < 0 ? path.length : differs;
}
