/** The steps from which a column or a table takes its name. */
import { snakeCase } from '../naming.js';
import type { FieldShape } from '../shape.js';
import type { NamePath } from './short-names.js';
import { isPluralOf, isVagueWord, type NamePart } from './words.js';

/** A table may be called `title` or `link`, which a deep column may not. These say nothing about any table's rows. */
const VAGUE_TABLE_WORD = /^(value|values|data|list|id|name|code|type|text|\d+|[a-z]{1,2})$/;

export function isVagueTableWord(word: string): boolean {
  return VAGUE_TABLE_WORD.test(word);
}

export function partFrom(name: string, otherwise = 'field'): NamePart {
  return { words: (snakeCase(name) || otherwise).split('_') };
}

/** `fields` lead from the field that gives the table's rows down to that of the column. */
export function columnPath(fields: FieldShape[], aliases: Map<string, string>): NamePath {
  if (fields.length === 1) return [{ words: ['value'] }];
  return fields.slice(1).map((field, index) => {
    const parent = fields[index];
    const { words } = partFrom(aliases.get(field.name) ?? field.name);
    const isBound = (parent.value.type !== 'none' && !parent.mixed) || (words.length === 1 && prefixesChildren(parent));
    return { words: apartFromSiblings(words, field, parent), isBound };
  });
}

/** `author/name` must be `author_name`, so `author/email` is `author_email` beside it. */
function prefixesChildren({ name, children }: FieldShape): boolean {
  const { words } = partFrom(name);
  return words.length === 1 && !isVagueWord(words[0]) && children.some((child) => isVagueWord(snakeCase(child.name)));
}

/** Beside `id`, the field `_id` is `source_id` and the attribute `@id` is `id_attribute`. */
function apartFromSiblings(words: string[], field: FieldShape, parent: FieldShape): string[] {
  const isMarked = ({ name }: FieldShape): boolean => /^[_@$#]/.test(name);
  const isRival = (other: FieldShape): boolean =>
    !isMarked(other) && !other.repeats && other.value.type !== 'none' && snakeCase(other.name) === words.join('_');
  if (!isMarked(field) || !parent.children.some(isRival)) return words;
  return field.name.startsWith('@') ? [...words, 'attribute'] : ['source', ...words];
}

/** `fields` lead from the record down to the field that gives the table's rows. */
export function tablePath(root: string, fields: FieldShape[]): NamePath {
  const path = [partFrom(root)];
  for (const field of fields.slice(1)) {
    const previous = path[path.length - 1].words.join('_');
    const part = partFrom(field.entry ? '' : field.name, 'item');
    const isUnnamed = field.entry === true || field.name === '';
    // The items of a map or of a nested array have no name, and `stars/star` is named by its wrapper.
    const isNamedAbove = isUnnamed || endsInPluralOf(previous, part.words.join('_')) || isPlainItem(previous, part);
    if (!isNamedAbove || path.length === 1) path.push(part);
  }
  // A link table is named for both its ends.
  path[path.length - 1].isBound = fields[fields.length - 1].entity !== undefined;
  return path;
}

/** `PushEvent` is the name of a type and can stand alone, whereas a plain word such as `click` needs its table's name. */
export function variantPath(table: string, value: string): NamePath {
  return [partFrom(table), { ...partFrom(value, 'other'), isBound: /^\p{Ll}*$/u.test(value) }];
}

/** As in `extraartists/artist`. */
function endsInPluralOf(wrapper: string, item: string): boolean {
  return Array.from(wrapper).some((_, start) => isPluralOf(wrapper.slice(start), item));
}

/** As in `keywords/item`. */
function isPlainItem(wrapper: string, { words }: NamePart): boolean {
  return wrapper.endsWith('s') && /^(item|entry|element|li|dict|object)$/.test(words.join('_'));
}
