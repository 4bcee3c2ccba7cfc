/** Objects whose members depend on one of their values, as the payload of an event depends on its type. */
import { BadRecord } from '../../core/errors.js';
import { Flag, Node, type RecordTree } from '../../core/record-tree.js';
import { allText } from '../../mapping/node-text.js';
import { type FieldPath, fieldsAlong } from '../table-layout.js';
import { type FieldShape, newField } from '../shape.js';
import { fieldOfMember, type FieldMember, membersOf, occurrences, selectorFor } from '../shapes/members.js';
import { readingStep } from '../shapes/steps.js';

/** Beyond this many variants, the members of a further one stay in the main table. */
export const MAX_VARIANTS = 50;

/** A stored format, as part of FieldShape: do not rename the properties. */
export interface VariantsShape {
  /** The name of the child whose value tells the variant. */
  by: string;
  /** The name of the child whose members vary. Without it, the field's own members do. */
  within?: string;
  /** The members that stay in the main table. */
  shared: string[];
  /** The other members that each variant has had. */
  members: [value: string, names: string[]][];
}

/** Which rows a variant's table has. A stored format, as part of TableLayout: do not rename the properties. */
export interface Variant {
  /** The field that has the variants. */
  path: FieldPath;
  value: string;
  /** How many steps of a column's path lead to the object whose members vary. */
  depth: number;
}

type Choice = Pick<VariantsShape, 'by' | 'within'>;

/** A child may be missing while the field is observed again under another structure. */
export function childNamed(field: FieldShape, name: string): FieldShape {
  return field.children.find((child) => child.name === name && !child.entry) ?? newField(name);
}

/** The path from the field to the value that tells the variant. */
export function discriminatorStep(field: FieldShape, by: string): string {
  return readingStep(field, childNamed(field, by));
}

/** The variant of one occurrence, read as the condition of its table reads it. */
export function variantOf(field: FieldShape, by: string, tree: RecordTree, node: number): string {
  const found = selectorFor(tree, discriminatorStep(field, by)).first(node, node);
  return found === Node.None || tree.has(found, Flag.Null) ? '' : allText(tree, found).trim();
}

/**
 * The members of one occurrence that may vary, each with the name of its field. Among the field's own members a null
 * counts as absent, since an export may write every column of every variant.
 */
export function varyingMembers(
  field: FieldShape,
  within: Choice['within'],
  tree: RecordTree,
  node: number,
): FieldMember[] {
  const named = (parent: FieldShape, at: number): FieldMember[] =>
    membersOf(parent, tree, at)
      .filter((member) => parent !== field || !tree.has(member.node, Flag.Null))
      .map((member) => ({ ...member, name: fieldOfMember(parent, member)?.name ?? member.name }));
  if (within === undefined) return named(field, node);
  const holder = childNamed(field, within);
  return named(field, node)
    .filter(({ name }) => name === within)
    .flatMap((member) => occurrences(tree, node, member.node, holder) ?? [member.node])
    .flatMap((occurrence) => named(holder, occurrence));
}

/** The members of one occurrence of a field with variants that its variant has not had before. */
export function newMembers(field: FieldShape, tree: RecordTree, node: number): FieldMember[] {
  const { by, within, shared, members } = field.variants!;
  const value = variantOf(field, by, tree, node);
  const known = members.find(([other]) => other === value)?.[1] ?? [];
  const isNew = ({ name }: FieldMember): boolean => !known.includes(name) && !shared.includes(name);
  return varyingMembers(field, within, tree, node).filter(isNew);
}

/** A part of an occurrence does not show the value that tells its variant. */
export function fitsVariant(field: FieldShape, tree: RecordTree, node: number): boolean {
  return !tree.has(node, Flag.Opened | Flag.Continued) && newMembers(field, tree, node).length === 0;
}

export function refuseParts({ name }: FieldShape, tree: RecordTree, node: number): void {
  if (!tree.has(node, Flag.Opened | Flag.Continued)) return;
  throw new BadRecord('ETL_LIMIT', `${name || 'the record'} has variants, and is too large to be read in one piece.`);
}

export function observeVariant(field: FieldShape, tree: RecordTree, node: number): void {
  const { by, shared, members } = field.variants!;
  const names = new Set(newMembers(field, tree, node).map(({ name }) => name));
  const value = variantOf(field, by, tree, node);
  const known = members.find(([other]) => other === value)?.[1];
  if (known) known.push(...names);
  else if (members.length >= MAX_VARIANTS) shared.push(...names);
  else if (names.size > 0) members.push([value, [...names]]);
}

/** Takes back the guess where the rest of the sample has shown too many values for them to be variants. */
export function forgetCountlessVariants(field: FieldShape): void {
  if (!field.settled && (field.variants?.members.length ?? 0) >= MAX_VARIANTS) delete field.variants;
  field.children.forEach(forgetCountlessVariants);
}

/**
 * The variants whose tables hold the field at `path`, which lies in the rows of the table at `tablePath`. If there are
 * none, that table holds it.
 */
export function variantsAt(shape: FieldShape, path: FieldPath, tablePath: FieldPath): Variant[] {
  const fields = fieldsAlong(shape, path);
  for (let depth = tablePath.length; depth < path.length; depth++) {
    const { within, shared, members } = fields[depth].variants ?? {};
    if (!shared || !members || (within !== undefined && fields[depth + 1].name !== within)) continue;
    const holderDepth = within === undefined ? depth : depth + 1;
    const member = fields.at(holderDepth + 1);
    if (!member || shared.includes(member.name)) continue;
    const having = members.filter(([, names]) => names.includes(member.name));
    return having.map(([value]) => ({ path: path.slice(0, depth), value, depth: holderDepth }));
  }
  return [];
}
