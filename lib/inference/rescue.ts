import { Field, Flag, type RecordTree } from '../core/record-tree.js';
import { asJson, ownText } from '../mapping/node-text.js';
import { blankDroppedNodes } from './overrides/dropped-nodes.js';
import type { FieldShape, ShapeRules } from './shape.js';
import { fieldOfMember, membersOf, occurrences, unwrapped } from './shapes/members.js';
import { newMembers } from './tidy/variants.js';
import { valueShapeAt } from './values/observe-value.js';
import { sameColumn, widen } from './values/value-shape.js';

/**
 * Finds the parts of a record that have no column or table, and returns the JSON of each part by its path. Each such
 * part is set to NULL in the tree, so that the mapper does not load it.
 */
export function rescue(tree: RecordTree, shape: FieldShape, root: number, rules: ShapeRules): Map<string, string> {
  const found = new Map<string, string>();
  const rescueNode = (path: string, node: number, json: string): void => {
    found.set(path || '.', json);
    tree.nodes[node + Field.Flags] = (tree.nodes[node + Field.Flags] | Flag.Null) & ~Flag.List;
  };
  const rescueWhole = (path: string, node: number): void => {
    rescueNode(path, node, asJson(tree, node));
    const { nodes } = tree;
    for (let inner = node; inner < nodes[node + Field.End]; inner += Field.Size)
      nodes[inner + Field.Flags] |= Flag.Rescued;
  };

  const visit = (field: FieldShape, occurrence: number, path: string): void => {
    const node = unwrapped(field, tree, occurrence);
    if (field.opaque) {
      if (field.homeless) rescueWhole(path, node);
      return;
    }
    if (tree.has(node, Flag.Branch) && !field.branch && field.children.length === 0) return rescueWhole(path, node);
    for (const { name, node: member } of field.variants ? newMembers(field, tree, node) : []) {
      rescueWhole([path, field.variants!.within, name].filter(Boolean).join('/'), member);
    }
    const counts = new Map<string, number>();
    for (const member of membersOf(field, tree, node)) {
      const { name, node: child } = member;
      const inner = fieldOfMember(field, member);
      const nth = (counts.get(name) ?? 0) + 1;
      counts.set(name, nth);
      const step = `${path}${path && '/'}${name}`;
      const childPath = nth > 1 || name === '' ? `${step}[${nth}]` : step;
      const items = occurrences(tree, node, child, inner);
      const repeated = nth > 1 || items !== undefined || (member.repeats && !member.isKeyed) || inner?.entry;
      if (!inner && tree.has(child, Flag.Null)) continue;
      if (!inner || (repeated && (!inner.repeats || inner.capped))) rescueWhole(childPath, child);
      else if (items) items.forEach((item, index) => visit(inner, item, `${step}[${index + 1}]`));
      else visit(inner, child, childPath);
    }

    const seen = valueShapeAt(tree, node, rules, field.value);
    // A value that does not fit a declared type is not rescued: its cast rejects the record.
    const fits =
      field.declared !== undefined ||
      (sameColumn(widen(field.value, seen), field.value) && (field.mixed || !tree.has(node, Flag.Branch)));
    if (seen.type === 'none' || (fits && !field.homeless)) return;
    rescueNode(path, occurrence, tree.has(node, Flag.Literal) ? tree.lead(node) : JSON.stringify(ownText(tree, node)));
  };
  blankDroppedNodes(tree, shape, root);
  visit(shape, root, '');
  return found;
}
