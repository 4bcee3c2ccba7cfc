/** Finds the fields that could be entities, from the shape alone. */
import { EtlError } from '../../core/errors.js';
import { TEXT_MEMBER } from '../../mapping/digest.js';
import { folded, snakeCase } from '../naming.js';
import type { FieldShape, ShapeRules } from '../shape.js';
import { allowedKinds, entityHint, hintPath, shapeOption } from '../shapes/hints.js';
import { pathsIn } from '../shapes/recognize.js';
import { fieldOf, guessId, isSimpleMember, itemName, type UsePath } from './entity.js';
import type { EntityCandidate } from './evidence.js';

/** Only a field that has no columns yet is a candidate. `key` is what `--key` names. */
export function findCandidates(shape: FieldShape, rules: ShapeRules, key: string[]): EntityCandidate[] {
  return pathsIn([shape]).flatMap((path): EntityCandidate[] => {
    const field = fieldOf(path);
    if (path.length === 1 || field.settled || field.children.length === 0) return [];
    const hint = entityHint(rules, path);
    if (!hint && !allowedKinds(rules, path).allows('entity')) return [];

    const members = hasNamedMembers(path) ? simpleMembers(field) : [];
    const wanted = hint?.id;
    const id = wanted === undefined ? guessId(members, itemName(path)) : findMember(members, wanted);
    if (id === undefined && hint) throw lacksId(path, members);
    const others = members.filter((member) => member !== id && !isInKey(path, member, key));
    if (id === undefined || (!hint && others.length === 0) || isInKey(path, id, key)) return [];
    return [{ path, id, members: others, given: hint && { table: hint.table }, occurrences: [] }];
  });
}

/** The entries of a map are read under a condition, which the entity's table could not share. */
function hasNamedMembers(path: UsePath): boolean {
  const { rows, keyTag, children } = fieldOf(path);
  return !rows && !keyTag && ![...path, ...children].some(({ entry }) => entry);
}

function simpleMembers(use: FieldShape): string[] {
  const isSimple = (field: FieldShape): boolean => field.value.type !== 'none' && isSimpleMember(use, field);
  const children = use.children.filter((child) => isSimple(child) && !child.branch && child.name !== TEXT_MEMBER);
  const hasOnlyAttributes = use.children.every(({ name }) => name.startsWith('@')) && !use.branch;
  return [...children.map(({ name }) => name), ...(hasOnlyAttributes && isSimple(use) ? [TEXT_MEMBER] : [])];
}

function findMember(members: string[], wanted: string): string | undefined {
  return members.includes(wanted) ? wanted : members.find((member) => folded(member) === folded(wanted));
}

/** A column that `--key` names must stay in the root table. Its name is some ending of the member's path. */
function isInKey(path: UsePath, member: string, key: string[]): boolean {
  if (key.length === 0 || path.some(({ repeats }) => repeats)) return false;
  const names = [...path.slice(1).map(({ name }) => name), member].map(snakeCase);
  const endings = names.map((_, start) => folded(names.slice(start).join('_')));
  const ownFields = path[0].children.map(({ name }) => folded(name));
  return key.map(folded).some((column) => endings.includes(column) && !ownFields.includes(column));
}

function lacksId(path: UsePath, members: string[]): EtlError {
  const hint =
    members.length > 0
      ? `Name one of ${members.join(', ')}, as in ${shapeOption(path, 'entity', members[0])}.`
      : 'An entity needs a child or an attribute with one value, and cannot be in a map.';
  return new EtlError('ETL_USAGE', `${hintPath(path)} is to be an entity, but its id was not found.`, { hint });
}
