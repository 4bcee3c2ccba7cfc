/** An element with both text and child elements is either prose with markup, or a structure with stray text. */
import { Flag, type RecordTree } from '../../core/record-tree.js';
import { elements } from '../../mapping/node-text.js';
import { isTypography } from '../../mapping/prose.js';
import type { FieldShape } from '../shape.js';
import { TEXT_SHAPE } from '../values/value-shape.js';
import { type Candidate, foregone, forgetChildren, type Survey } from './survey.js';

export function surveyText({ field, tree, rules }: Candidate, hinted: FieldShape['text']): Survey | undefined {
  if (!tree.names.prefixed || field.text || !field.branch) return undefined;
  if (hinted) return foregone(() => markText(field, hinted, rules.tidy));
  const tags = field.children.map(({ name }) => name).filter((name) => !name.startsWith('@'));
  // In `<title><i>Emma</i></title>` the text is all inside the markup, and other titles have no markup.
  const isStyled = field.value.type === 'text' && tags.length > 0 && tags.every(isTypography);
  if (!field.mixed && !isStyled) return undefined;

  let withText = 0;
  let without = 0;
  return {
    add(node) {
      if (hasRunningText(tree, node)) withText++;
      else if (tree.has(node, Flag.Branch)) without++;
      return true;
    },
    conclude() {
      const hasFields = field.children.some(({ name, settled }) => settled && !name.startsWith('@'));
      const wasStructure = hasFields && !field.leaf;
      const isProse = (isStyled && withText > 0) || (!wasStructure && withText > without);
      if (!isProse && !field.mixed) return false;
      markText(field, isProse ? 'prose' : 'stray', rules.tidy);
      return true;
    },
  };
}

/** The element has words of its own, or punctuation in several places, as a citation has between its parts. */
function hasRunningText(tree: RecordTree, node: number): boolean {
  const pieces = [tree.lead(node), ...elements(tree, node).map((child) => tree.tail(child))];
  const visible = pieces.filter((piece) => piece.trim() !== '');
  return visible.length > 1 || visible.some((piece) => /[\p{L}\p{N}]/u.test(piece));
}

function markText(field: FieldShape, text: FieldShape['text'], tidy: boolean): void {
  Object.assign(field, { text, mixed: true, value: TEXT_SHAPE });
  // The children are observed again: typography needs no column in prose, and deep elements no JSON beside stray text.
  if (tidy) forgetChildren(field);
}
