/** Objects whose keys are data. All their entries share one field, which has a table and a `key` column. */
import { KEY_ATTRIBUTE } from '../../core/names.js';
import { Flag } from '../../core/record-tree.js';
import type { FieldShape } from '../shape.js';
import { NO_VALUE } from '../values/value-shape.js';
import { areOfOneKind, isMap, type KeyUsage, MANY_KEYS, mayBeMap, namedMembers } from './map-keys.js';
import { entryOf, membersOf } from './members.js';
import { type Candidate, foregone, type Survey } from './survey.js';

/** So many objects in which no key comes twice make a map of pairs, however few the keys. */
const MIN_OBJECTS_OF_PAIRS = 3;

export function surveyMap({ field, path, tree }: Candidate, isHinted: boolean): Survey | undefined {
  if (entryOf(field) || field.children.length === 0) return undefined;
  if (isHinted) return foregone(() => markMap(field));
  const members = keyedChildren(field, tree.names.prefixed);
  const hasNewKeys = members.some(({ settled }) => !settled);
  // The tags of XML are names, unless the user says otherwise or a limit is reached.
  if (!hasNewKeys || !(field.keyTag || (!tree.names.prefixed && field.branch && mayBeMap(members)))) return undefined;

  const usage: KeyUsage = { objects: 0, counts: new Map() };
  const countKeys = (node: number): number => {
    if (!field.keyTag && !tree.has(node, Flag.Object)) return 0;
    const keys = membersOf(field, tree, node).filter(({ isKeyed }) => isKeyed);
    for (const { name } of keys) usage.counts.set(name, (usage.counts.get(name) ?? 0) + 1);
    return keys.length;
  };
  return {
    add(node) {
      if (countKeys(node) > 0) usage.objects++;
      return true;
    },
    // All the parts count as one object.
    addPart(node) {
      if (countKeys(node) > 0) usage.objects ||= 1;
    },
    conclude() {
      const neverRecur = usage.objects >= MIN_OBJECTS_OF_PAIRS && [...usage.counts.values()].every((n) => n === 1);
      if (!(field.keyTag && neverRecur) && !isMap(members, usage, path.length === 1)) return false;
      markMap(field, namedMembers(members, usage));
      return true;
    },
  };
}

/** Whether a field that has made the shape exceed a limit of `maxColumns` is better taken as a map. */
export function isOvergrownMap(field: FieldShape, maxColumns: number): boolean {
  const { children } = field;
  if (field.rows || entryOf(field) || children.length < MANY_KEYS) return false;
  return children.length * 2 > maxColumns || areOfOneKind(children);
}

/** The `named` children stay fields, and so do the keys that have columns already. */
export function markMap(field: FieldShape, named: FieldShape[] = []): void {
  const stays = (child: FieldShape): boolean => child.settled === true || named.includes(child);
  const entry: FieldShape = { name: 'entries()', children: [], value: NO_VALUE, entry: true, repeats: true };
  field.children = [...field.children.filter(stays), entry];
}

function keyedChildren({ children, rows }: FieldShape, isXml: boolean): FieldShape[] {
  return rows
    ? []
    : children.filter(({ name }) => name !== '' && !(isXml ? name.startsWith('@') : name === KEY_ATTRIBUTE));
}
