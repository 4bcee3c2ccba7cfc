/** The words of a name, and how the steps of a path are joined without repeating them. */

/** One step of a path. */
export interface NamePart {
  words: string[];
  /** The step means nothing without the one before it, as the unit of a price does. */
  isBound?: boolean;
}

function wordSet(words: string): ReadonlySet<string> {
  return new Set(words.split(/\s+/));
}

/** These say what sort of value a field has, and not what it is the value of. */
const VAGUE_WORDS =
  wordSet(`id ids identifier identification uid uuid guid key code name label title text description desc value
  val type kind class category status state date time datetime timestamp year month day hour minute second start end
  from to min max low high first last number num count total size length amount amt percent unit currency url
  uri href link ref reference system scheme version display format role source root extension content data item entry
  element field row record self parts properties attributes fields payload`);
/** At the end of a step, these only say that it groups other fields. */
const GROUPING_WORDS = wordSet('struct module info information details list wrapper container collection');
const JOINING_WORDS = wordSet('a an the of to in on at by for from with and or is are was do you your our');
/** A word of this many letters or fewer is taken for an abbreviation of a vague word, such as `nm` or `dt`. */
const MAX_VAGUE_LETTERS = 2;

export function isVagueWord(word: string): boolean {
  const isShort = word.length <= MAX_VAGUE_LETTERS && /^[a-z]+$/.test(word);
  return isShort || VAGUE_WORDS.has(word) || GROUPING_WORDS.has(word) || /^\d+$/.test(word);
}

export function isJoiningWord(word: string): boolean {
  return JOINING_WORDS.has(word);
}

export function isPluralOf(plural: string, singular: string): boolean {
  return [`${singular}s`, `${singular}es`, singular.replace(/y$/, 'ies')].includes(plural) && plural !== singular;
}

/** The words of the steps. `party/party_name/name` gives `party name`, and `start_date_struct/date` `start date`. */
export function withoutStutter(parts: NamePart[]): string[] {
  return parts.map(({ words }) => words).reduce((left, right) => joinWords(withoutGrouping(left), right));
}

function withoutGrouping(words: string[]): string[] {
  return words.length > 1 && GROUPING_WORDS.has(words[words.length - 1]) ? words.slice(0, -1) : words;
}

function joinWords(left: string[], right: string[]): string[] {
  const isRepeated = (word: string): boolean => right.some((other) => other === word || isPluralOf(word, other));
  if (right.every((word) => left.includes(word))) return left;
  // A phrase such as `place of birth` would not make sense without one of its words.
  return [...(left.some(isJoiningWord) ? left : left.filter((word) => !isRepeated(word))), ...right];
}
