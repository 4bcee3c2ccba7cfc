/** With --tidy, name/value items become columns where their names are a small, steady set. */
import { type ItemForm, NamedItems } from '../../mapping/named-items.js';
import { guessId } from '../entities/entity.js';
import type { FieldShape } from '../shape.js';
import type { Candidate, Survey } from './survey.js';

const LABEL = /^@?(k|n|key|label|field|column|property|attribute|\w*name)$/i;
/** More names than this are an open set. */
const MAX_NAMES = 100;
const NAME = /^(?=.*\p{L}).{1,64}$/u;
/** In a steady set, the average name is in this share of the parents. */
const MIN_SHARE_OF_PARENTS = 0.6;

export function isLabel(name: string): boolean {
  return LABEL.test(name);
}

/** Once the items that are left over have a table, no further name gets a column. */
export function surveyNameValue({ field, tree, rules }: Candidate, isHinted: boolean): Survey | undefined {
  const open = field.keyTag || field.rows ? [] : field.children.filter(({ settled }) => !settled);
  const form = field.namedItems ?? open.map(formOf).find(Boolean);
  if (!form || !open.some(({ name }) => name === form.item)) return undefined;

  const items = new NamedItems(tree, form);
  const known = field.namedItems?.names ?? [];
  const names = new Set(known);
  let parents = 0;
  let uses = 0;
  let hasRepeats = false;
  return {
    add(node) {
      const own = items.itemsOf(node).flatMap((item) => items.nameOf(item) ?? []);
      for (const name of own) names.add(name);
      if (own.length > 0) parents++;
      uses += own.length;
      hasRepeats ||= new Set(own).size < own.length;
      return names.size <= MAX_NAMES;
    },
    conclude() {
      const hasEnough = parents > 1 || rules.hasNamedKinds;
      const isSteady = hasEnough && !hasRepeats && uses >= MIN_SHARE_OF_PARENTS * parents * names.size;
      const isLikely = isSteady && [...names].every((name) => NAME.test(name));
      if (names.size > MAX_NAMES || names.size === known.length) return false;
      if (!isLikely && !isHinted && !field.namedItems) return false;
      field.namedItems = { ...form, names: [...names] };
      field.children = field.children.filter(({ name }) => name !== form.item);
      return true;
    },
  };
}

/** An item has a label and either its own text or one other child. With an id, it is a thing that has a name. */
function formOf({ name: item, repeats, children, value }: FieldShape): ItemForm | undefined {
  const label = children.find((child) => isLabel(child.name) && child.value.type === 'text' && !child.repeats);
  if (!repeats || item === '' || !label) return undefined;
  const others = children.filter((child) => child !== label);
  if (
    guessId(
      others.map(({ name }) => name),
      item,
    ) !== undefined
  )
    return undefined;
  if (value.type !== 'none') return others.length === 0 ? { item, label: label.name } : undefined;
  return others.length === 1 ? { item, label: label.name, value: others[0].name } : undefined;
}
