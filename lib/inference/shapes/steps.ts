/** The paths by which a pipeline finds the members that `members.ts` reads. */
import { withoutPrefix } from '../../core/names.js';
import { indexOfPositional } from '../../mapping/array-rows.js';
import { callStep, quoteStep } from '../../mapping/path.js';
import type { FieldShape } from '../shape.js';
import { spellingsOf, withoutBrackets } from './members.js';

/** The step from an occurrence of `parent` to the occurrences of `child`. */
export function readingStep(parent: FieldShape, child: FieldShape): string {
  const step = memberStep(parent, child);
  return child.rows?.header ? `${step}/${callStep('rows')}` : step;
}

function memberStep({ keyTag, rows, split, namedItems }: FieldShape, child: FieldShape): string {
  const { name } = child;
  if (child.entry) return callStep('entries', keyTag);
  if (namedItems) {
    const { item, label, value, names } = namedItems;
    if (name === item) return callStep('others', item, label, value ?? '', ...names);
    if (name.startsWith('[') && names.includes(withoutBrackets(name)))
      return callStep('named', withoutBrackets(name), item, label, value);
  }
  if (keyTag && !name.startsWith('@')) return callStep('member', withoutBrackets(name), keyTag);
  if (rows && name.startsWith('[')) {
    const column = withoutBrackets(name);
    const index = rows.header || rows.namesAt ? undefined : indexOfPositional(column);
    return index === undefined ? callStep('column', column, rows.namesAt) : `[${index + 1}]`;
  }
  if (child.rows?.single) return callStep('member', name);
  if (child.aliases) return callStep('any', ...spellingsOf(child));
  return split?.includes(withoutPrefix(name)) ? JSON.stringify(name) : quoteStep(name);
}

/** The step that reads the value from an occurrence of the field, unless the value is all its text. */
export function valueStep(field: FieldShape): string | undefined {
  if (field.text === 'prose') return callStep('prose');
  if (field.mixed && field.text !== 'stray') return undefined;
  if (field.wrapped !== undefined) return callStep('value');
  // Without `text()`, the column of an element that has children would repeat the children's text.
  return field.branch || field.children.length > 0 || !field.leaf ? callStep('text') : undefined;
}
