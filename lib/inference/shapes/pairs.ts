/** XML in which key elements alternate with value elements, as in `<key>Name</key><string>Ann</string>`. */
import { Field, Flag, type RecordTree } from '../../core/record-tree.js';
import { isKeyElement } from '../../mapping/maps.js';
import { elements } from '../../mapping/node-text.js';
import type { FieldShape } from '../shape.js';
import { type Candidate, forgetChildren, type Survey } from './survey.js';

/** A longer text is a heading or a sentence. */
const MAX_KEY_LENGTH = 100;

export function surveyPairs({ field, tree }: Candidate, isHinted: boolean): Survey | undefined {
  const isOpen = field.branch && !field.keyTag && field.children.some(({ settled }) => !settled);
  if (!tree.names.prefixed || !isOpen || !(isHinted || mayHavePairs(field))) return undefined;

  let keyTag: string | undefined;
  let alternates = true;
  let isConvincing = false;
  return {
    add(node) {
      const children = elements(tree, node);
      if (children.length === 0) return true;
      keyTag ??= tree.nameOf(children[0]);
      alternates = hasPairs(tree, node, keyTag);
      isConvincing ||= alternates && showsPairs(tree, children, keyTag);
      return alternates && !isHinted;
    },
    conclude() {
      if (keyTag === undefined || !(isHinted || (alternates && isConvincing))) return false;
      field.keyTag = keyTag;
      forgetChildren(field);
      return true;
    },
  };
}

/** A quick test on the shape alone: some tag has only text, and it repeats or comes again one level down. */
function mayHavePairs({ mixed, children }: FieldShape): boolean {
  const tags = children.filter(({ name }) => !name.startsWith('@'));
  const mayBeKey = (key: FieldShape): boolean =>
    key.children.length === 0 &&
    (key.repeats === true || tags.some((value) => value.children.some(({ name }) => name === key.name)));
  return !mixed && children.length > 1 && tags.some(mayBeKey);
}

/** Whether the element's children are key elements with this tag, each followed by its value. */
export function hasPairs(tree: RecordTree, node: number, keyTag: string): boolean {
  const children = elements(tree, node);
  const fits = (child: number, index: number): boolean =>
    index % 2 === 0 ? isKeyElement(tree, child, keyTag) : tree.nameOf(child) !== keyTag;
  return children.length > 0 && children.every(fits);
}

/**
 * Any element with two children has one pair, and `<x>1</x><y>2</y><x>3</x><y>4</y>` is a list of points. It takes
 * several distinct keys that are names or that label structures, or else pairs within a pair.
 */
export function showsPairs(tree: RecordTree, children: number[], keyTag: string): boolean {
  const keys = children.filter((_, index) => index % 2 === 0).map((key) => tree.lead(key).trim());
  const values = children.filter((_, index) => index % 2 === 1);
  if (keys.some((key) => key === '' || key.length > MAX_KEY_LENGTH)) return false;
  if (keys.length === 1)
    return tree.nameOf(values[0]) === parentTag(tree, values[0]) && hasPairs(tree, values[0], keyTag);
  const areNames = keys.some((key) => /\p{L}/u.test(key) && !/^\d{4}-\d\d-\d\d/.test(key));
  return new Set(keys).size === keys.length && (areNames || values.every((value) => tree.has(value, Flag.Branch)));
}

function parentTag(tree: RecordTree, node: number): string {
  return tree.nameOf(tree.nodes[node + Field.Parent]);
}
