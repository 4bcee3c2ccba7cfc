import { distance } from 'fastest-levenshtein';

/** A word may differ from the intended one by this many edits, or by one edit for every three letters. */
const MIN_EDITS_ALLOWED = 2;
const LETTERS_PER_EDIT = 3;

/** A hint that names the candidate nearest to a mistyped word, or else lists them all. */
export function suggest(word: string, candidates: readonly string[]): string {
  if (candidates.length === 0) return 'There is none to choose from.';
  const meant = nearest(word, candidates);
  return meant === undefined ? `Choose from: ${candidates.join(', ')}.` : `Did you mean "${meant}"?`;
}

/** The candidate that a mistyped word stands for, if any is near enough. */
export function nearest(word: string, candidates: readonly string[]): string | undefined {
  const simplify = (text: string): string => text.toLowerCase().replace(/[-_]/g, '');
  const maxEdits = Math.max(MIN_EDITS_ALLOWED, word.length / LETTERS_PER_EDIT);
  const ranked = candidates
    .map((candidate) => ({ candidate, edits: distance(simplify(word), simplify(candidate)) }))
    .sort((a, b) => a.edits - b.edits);
  return ranked.find(({ edits }) => edits <= maxEdits)?.candidate;
}
