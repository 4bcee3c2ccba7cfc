/** An element with both text and child elements is either prose with markup, or a structure with stray text. */
import { Flag } from '../../core/record-tree.js';
import { ownText } from '../../mapping/node-text.js';
import { isTypography } from '../../mapping/prose.js';
import type { FieldShape } from '../shape.js';
import { TEXT_SHAPE } from '../values/value-shape.js';
import { type Candidate, foregone, forgetChildren, type Survey } from './survey.js';

export function surveyText({ field, tree }: Candidate, hinted: FieldShape['text']): Survey | undefined {
  if (!tree.names.prefixed || field.text || !field.branch) return undefined;
  if (hinted) return foregone(() => markText(field, hinted));
  const tags = field.children.map(({ name }) => name).filter((name) => !name.startsWith('@'));
  // In `<title><i>Emma</i></title>` the text is all inside the markup, and other titles have no markup.
  const isStyled = field.value.type === 'text' && tags.length > 0 && tags.every(isTypography);
  if (!field.mixed && !isStyled) return undefined;

  let withWords = 0;
  let without = 0;
  return {
    add(node) {
      if (/[\p{L}\p{N}]/u.test(ownText(tree, node))) withWords++;
      else if (tree.has(node, Flag.Branch)) without++;
      return true;
    },
    conclude() {
      const hasFields = field.children.some(({ name, settled }) => settled && !name.startsWith('@'));
      const wasStructure = hasFields && !field.leaf;
      const isProse = (isStyled && withWords > 0) || (!wasStructure && withWords > (field.leaf ? 0 : without));
      if (!isProse && !field.mixed) return false;
      markText(field, isProse ? 'prose' : 'stray');
      return true;
    },
  };
}

function markText(field: FieldShape, text: FieldShape['text']): void {
  Object.assign(field, { text, mixed: true, value: TEXT_SHAPE });
  // Inside prose, deep elements were to be stored as JSON.
  if (text === 'stray') forgetChildren(field);
}
