/** A hint that names the candidate nearest to a mistyped word, or else lists them all. */
export function suggest(word: string, candidates: readonly string[]): string {
  if (candidates.length === 0) return 'There is none to choose from.';
  const meant = nearest(word, candidates);
  return meant === undefined ? `Choose from: ${candidates.join(', ')}.` : `Did you mean "${meant}"?`;
}

/** The candidate that a mistyped word stands for, if one is near enough. */
export function nearest(word: string, candidates: readonly string[]): string | undefined {
  const simple = (text: string): string => text.toLowerCase().replace(/[-_]/g, '');
  const ranked = candidates
    .map((candidate) => ({ candidate, distance: editDistance(simple(word), simple(candidate)) }))
    .sort((a, b) => a.distance - b.distance);
  return ranked.find(({ distance }) => distance <= Math.max(2, word.length / 3))?.candidate;
}

function editDistance(a: string, b: string): number {
  let previous = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 1; i <= a.length; i++) {
    const current = [i];
    for (let j = 1; j <= b.length; j++) {
      current[j] = Math.min(previous[j] + 1, current[j - 1] + 1, previous[j - 1] + (a[i - 1] === b[j - 1] ? 0 : 1));
    }
    previous = current;
  }
  return previous[b.length];
}
