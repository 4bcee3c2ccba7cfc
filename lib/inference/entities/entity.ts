/**
 * An entity is a thing with an id that records share, such as an artist. A field at which it occurs is a use. The
 * entity's table has the members that depend on the id, and the row of each use has the others and a link.
 */
import { withoutPrefix } from '../../core/names.js';
import { TEXT_MEMBER } from '../../mapping/digest.js';
import { callStep } from '../../mapping/path.js';
import { folded, snakeCase } from '../naming.js';
import type { FieldShape } from '../shape.js';
import { readingStep } from '../shapes/steps.js';

/** Each use has a copy. A stored format, as part of FieldShape: do not rename the properties. */
export interface Entity {
  /** Unique within a kind of record. The table has this name if it is free. */
  name: string;
  id: string;
  /** The names of the children in the entity's table, with the id first. They never change. */
  members: string[];
}

/** The fields from the record down to a use, or to a field that may be one. */
export type UsePath = FieldShape[];

/** The companion of a use, which holds the link. */
export const ENTITY_COMPANION = 'entity';
export const ENTITY_KEY = '_id';

/** The likeliest first. Each may also follow the entity's name, as in `artist_id`. */
const ID_WORDS = ['id', 'uuid', 'guid', 'uid', 'ui', 'identifier', 'code', 'sku', 'isbn'];
/** These say nothing about what an item of a list is. */
const GENERIC_NAMES = ['', 'item', 'entry', 'element', 'value', 'node', 'row', 'li', 'data'];

export function fieldOf(path: UsePath): FieldShape {
  return path[path.length - 1];
}

/** The uses of entities at and below the last field of `path`. */
export function usesIn(path: FieldShape[]): UsePath[] {
  const { entity, children } = fieldOf(path);
  return [...(entity ? [path] : []), ...children.flatMap((child) => usesIn([...path, child]))];
}

/** The member that is named like the id of an `item`. */
export function guessId(members: string[], item: string): string | undefined {
  const names = ID_WORDS.flatMap((word) => [word, folded(item) + word]);
  const foldedMembers = members.map(folded);
  const found = names.find((name) => foldedMembers.includes(name));
  return found && members[foldedMembers.indexOf(found)];
}

/** The path by which a pipeline finds the occurrences of a use. */
export function readingPath(path: UsePath): string {
  return path
    .slice(1)
    .map((field, index) => readingStep(path[index], field))
    .join('/');
}

/** The step from an occurrence of a use to the key of its version of the entity. */
export function keyStep({ members }: Entity): string {
  return callStep('digest', ...members);
}

/** `outer` names the use's parent, if that is in the same row. The ending `_id` is for the links to enclosing rows. */
export function linkColumnName(use: FieldShape, outer: string | undefined): string {
  const own = isGeneric(use) ? use.entity!.name : nameOfOne(use);
  return outer === undefined || singular(outer) === own ? `_${own}_ref` : `_${outer}_${own}_ref`;
}

/** What one occurrence of the field is called: `artist` for both `artists/artist` and `artists/item`. */
export function itemName(path: UsePath): string {
  const field = fieldOf(path);
  if (!isGeneric(field)) return nameOfOne(field);
  const own = snakeCase(field.name) || 'item';
  const outer = path.slice(1).findLast((each) => !isGeneric(each));
  if (!outer) return own;
  const isWrapper = outer.children.filter(({ name }) => !name.startsWith('@')).length === 1;
  return isWrapper ? singular(snakeCase(outer.name)) : `${nameOfOne(outer)}_${own}`;
}

function isGeneric({ name }: FieldShape): boolean {
  return GENERIC_NAMES.includes(snakeCase(name));
}

function nameOfOne({ name, repeats }: FieldShape): string {
  return repeats ? singular(snakeCase(name)) : snakeCase(name);
}

function singular(name: string): string {
  if (/(ss|us|is|series|species|news|alias)$/.test(name)) return name;
  if (/(movie|cookie)s$/.test(name)) return name.slice(0, -1);
  return name.replace(/ies$/, 'y').replace(/(ss|x|ch|sh|status|alias)es$|s$/, '$1') || name;
}

/** The fields of a use whose value the entity's table reads for a member. With prefixes, there may be several. */
export function fieldsOfMember(use: FieldShape, member: string): FieldShape[] {
  if (member === TEXT_MEMBER) return [use];
  const isSplit = use.split?.includes(member);
  return use.children.filter(({ name, entry }) => !entry && (isSplit ? withoutPrefix(name) : name) === member);
}

/** Whether the entity's table would hold all there is to say about the value of `field`, which is the use or its child. */
export function isSimpleMember(use: FieldShape, field: FieldShape): boolean {
  if (field.mixed || field.opaque || use.keyTag) return false;
  if (field === use) return true;
  // A name in brackets is not that of a child node.
  if (field.name.startsWith('[')) return false;
  return !field.repeats && !field.entry && !field.aliases && !use.split?.includes(withoutPrefix(field.name));
}
