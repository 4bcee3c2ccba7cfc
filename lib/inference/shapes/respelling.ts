/** A field whose name changes in case or spacing, from `Email` to `email` or from `userName` to `user_name`. */
import type { FieldShape } from '../shape.js';
import { entryOf, type FieldMember, spellingsOf } from './members.js';

/**
 * Makes each new name among `members` an alias of the field that has a column under another spelling, unless the node
 * has that spelling too. An alias that does come beside another spelling is dropped, and so gets a field of its own.
 */
export function matchSpellings(
  parent: FieldShape,
  members: FieldMember[],
  allows: (child: FieldShape) => boolean,
): void {
  if (!parent.settled || parent.keyTag || parent.rows || entryOf(parent)) return;
  const present = new Set(members.map(({ name }) => name));
  for (const child of parent.children.filter(({ aliases }) => aliases)) {
    const [, ...rivals] = spellingsOf(child).filter((name) => present.has(name));
    const aliases = child.aliases!.filter((name) => !rivals.includes(name));
    child.aliases = aliases.length > 0 ? aliases : undefined;
  }

  const known = new Set(parent.children.flatMap(spellingsOf));
  const looseNames = parent.children.map(({ name }) => looseName(name));
  const isAbsent = (child: FieldShape): boolean => !spellingsOf(child).some((name) => present.has(name));
  for (const name of [...present].filter((each) => !known.has(each))) {
    const wanted = looseName(name);
    const alike = parent.children.filter((_, index) => looseNames[index] === wanted);
    // A single letter's case is often all that tells two fields apart, and so it is where two spellings have fields.
    if (wanted.length < 2 || alike.length !== 1 || !alike[0].settled || !isAbsent(alike[0])) continue;
    // `any()` would take the array of a single row apart.
    if (allows(alike[0]) && !alike[0].rows?.single) alike[0].aliases = [...(alike[0].aliases ?? []), name];
  }
}

/** Signs and a leading underscore count, so `_id` is not `id`, and `price $` is not `price €`. */
function looseName(name: string): string {
  return name
    .trim()
    .toLowerCase()
    .replace(/(?<=\p{L})[\s_-]+(?=[\p{L}\p{N}])|(?<=\p{N})[\s_-]+(?=\p{L})/gu, '');
}
