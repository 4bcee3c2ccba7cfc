/** The pairs of words that stand for true and false, in any case. */
import type { Spelling } from '../../core/spelling.js';

type Words = Spelling['words'];

const FAMILIES = [
  ['true', 'false'],
  ['yes', 'no'],
  ['t', 'f'],
  ['y', 'n'],
];

/** The words of a column that has only had this text, or undefined if the text is no boolean. */
export function booleanWordsOf(text: string): Words {
  const word = text.toLowerCase();
  const family = FAMILIES.find((pair) => pair.includes(word));
  return family && (word === family[0] ? [text, ''] : ['', text]);
}

/** The word for true, in lower case, of the pair that these words belong to. */
export function booleanFamily(words: Words): string {
  const word = words ? (words[0] || words[1]).toLowerCase() : 'true';
  return FAMILIES.find((pair) => pair.includes(word))![0];
}

/** Any pair but true and false must have shown both its words. */
export function isKnownBoolean(words: Words): boolean {
  return booleanFamily(words) === 'true' || !words!.includes('');
}
