import { BadRecord } from '../core/errors.js';
import { isListLiteral } from '../core/lists.js';
import { withoutPrefix } from '../core/names.js';
import { Flag, type RecordTree } from '../core/record-tree.js';
import { isPlainTypography } from '../mapping/prose.js';
import { innermostWrapper, wrappedValue } from '../mapping/wrapped-values.js';
import { declarationAt } from './declared.js';
import { dropMembers, overrideStructure } from './overrides/apply.js';
import { type FieldShape, newField, type ShapeRules } from './shape.js';
import { allowedKinds } from './shapes/hints.js';
import { countFields, type LimitedThing, limitExceeded, widestPath } from './shapes/limits.js';
import { isOvergrownMap, markMap } from './shapes/maps.js';
import {
  dataChildren,
  entryOf,
  type FieldMember,
  membersOf,
  occurrences,
  spellingsOf,
  unwrapped,
} from './shapes/members.js';
import { hasPairs } from './shapes/pairs.js';
import { matchSpellings } from './shapes/respelling.js';
import { keyWidthWith } from './tidy/key-width.js';
import { observeVariant, refuseParts } from './tidy/variants.js';
import { observeValue } from './values/observe-value.js';

/** An element with children is stored as JSON from this depth on, counted from the record or from mixed content. */
const MAX_DEPTH = 10;
const MAX_DEPTH_IN_MIXED = 3;
/** A tidy name does not grow with the depth. */
const MAX_TIDY_DEPTH = 16;
/** An element with children is also stored as JSON if this many of its ancestors have the same name. */
const MAX_RECURSION = 2;
/**
 * Observing a record is abandoned once its shape has this many times `maxColumns` fields. The margin is wide because
 * containers are fields without being columns. The exact limit is checked afterwards.
 */
const MAX_FIELDS_PER_COLUMN = 5;

/** Grows shapes to hold the record in a tree. */
export class ShapeObserver {
  /** A field has changed its structure and lost what was known about it, so earlier records must be observed again. */
  needsAnotherPass = false;
  /** How many more fields the current record may add. */
  private budget = 0;

  constructor(
    private readonly tree: RecordTree,
    private readonly rules: ShapeRules,
  ) {}

  /**
   * Returns a copy of `shape` that also covers the record at `root`. If the copy would exceed a limit, the field that
   * causes this becomes a map. Throws a BadRecord if it cannot.
   */
  grow(shape: FieldShape, root: number): FieldShape {
    const { rules } = this;
    const copy = structuredClone(shape);
    for (;;) {
      this.budget = MAX_FIELDS_PER_COLUMN * rules.maxColumns - countFields(copy, () => true);
      this.observe(copy, root, [copy]);
      const exceeded = this.exceededBy(copy);
      if (!exceeded) return copy;
      const cause = widestPath([copy]);
      if (!this.canBecomeMap(cause)) {
        throw limitExceeded(exceeded === 'columns' ? rules.maxColumns : rules.maxTables, exceeded, cause);
      }
      markMap(cause[cause.length - 1]);
      this.needsAnotherPass = true;
    }
  }

  private exceededBy(shape: FieldShape): LimitedThing | undefined {
    const columns = countFields(shape, ({ children }) => children.length === 0);
    if (this.budget < 0 || columns > this.rules.maxColumns) return 'columns';
    return countFields(shape, ({ repeats }) => repeats === true) >= this.rules.maxTables ? 'tables' : undefined;
  }

  /** One freak record does not turn the records themselves into maps. */
  private canBecomeMap(path: FieldShape[]): boolean {
    const field = path[path.length - 1];
    const { hinted, allows } = allowedKinds(this.rules, path);
    if (entryOf(field) || !allows('map')) return false;
    return hinted.includes('map') || (path.length > 1 && isOvergrownMap(field, this.rules.maxColumns));
  }

  private observe(field: FieldShape, occurrence: number, path: FieldShape[]): void {
    const { tree } = this;
    if (field.opaque && tree.has(occurrence, Flag.Opened | Flag.Continued)) throw tooLargeForJson(field);
    if (field.opaque) return;
    this.recognizeAtSight(field, occurrence, path);
    const node = unwrapped(field, tree, occurrence);
    const children = dataChildren(tree, node);
    const hasValue = observeValue(field, tree, node, this.rules);
    if (this.rules.keepsColumns && hasValue && !field.repeats && isListLiteral(tree.lead(node)))
      field.listLiterals = true;
    if (tree.has(node, Flag.Branch)) field.branch = true;
    else if (children.length === 0) field.leaf = true;
    if (hasValue && tree.has(node, Flag.Branch)) field.mixed = true;
    if (field.variants) refuseParts(field, tree, node);
    if (children.length === 0) return;
    if (tree.names.prefixed && !field.keyTag) this.splitByPrefix(field, children);
    this.observeMembers(field, node, path);
    if (field.variants) observeVariant(field, tree, node);
  }

  private observeMembers(field: FieldShape, node: number, path: FieldShape[]): void {
    const { tree, rules } = this;
    dropMembers(path);
    const members = membersOf(field, tree, node);
    matchSpellings(field, members, (child) => !allowedKinds(rules, [...path, child]).hinted.includes('plain'));
    const entry = entryOf(field);
    const named = field.children.filter((child) => child !== entry);
    const known = new Map(named.flatMap((child) => spellingsOf(child).map((name) => [name, child])));
    const seen = new Set<FieldShape>();
    for (const member of members) {
      let inner = known.get(member.name) ?? (member.isKeyed ? entry : undefined);
      if (!inner && rules.tidy && field.text === 'prose' && isPlainTypography(tree, member.node)) {
        field.covered = [...new Set(field.covered).add(member.name)];
        continue;
      }
      if (!inner) {
        if (--this.budget < 0) return;
        inner = this.fieldFor(member, path);
        known.set(member.name, inner);
        field.children.push(inner);
      }
      const innerPath = [...path, inner];
      overrideStructure(innerPath);
      if (rules.tidy && inner === entry) inner.keyWidth = keyWidthWith(field, inner, tree, member.node);
      const items = occurrences(tree, node, member.node, inner);
      if (seen.has(inner) || member.repeats || items) inner.repeats = true;
      seen.add(inner);
      for (const item of items ?? [member.node]) this.observe(inner, item, innerPath);
    }
  }

  private fieldFor({ name, node }: FieldMember, path: FieldShape[]): FieldShape {
    const { tree } = this;
    const field = newField(name);
    const { namedItems } = path[path.length - 1];
    if (namedItems && !namedItems.value && name.startsWith('[')) field.covered = [namedItems.label];
    const declaration = declarationAt(this.rules.declarations, [...path, field]);
    if (declaration?.type?.type === 'json') {
      return { ...field, opaque: true, declared: declaration.type, repeats: declaration.repeats };
    }
    const isWhole = !tree.has(node, Flag.Opened | Flag.Continued);
    if (isWhole && tree.has(node, Flag.Branch) && isTooDeep(name, path, this.rules.tidy)) field.opaque = true;
    return field;
  }

  /** Marks the structures that one occurrence is enough to show: a wrapped value, and pairs inside other pairs. */
  private recognizeAtSight(field: FieldShape, node: number, path: FieldShape[]): void {
    const { tree, rules } = this;
    const keyTag = path.findLast((outer) => outer.keyTag)?.keyTag ?? rules.keyElement;
    if (field.wrapped === undefined && wrappedValue(tree, node)) {
      const { hinted, allows } = allowedKinds(rules, path);
      // Outside pairs, `<yes/>` is an ordinary empty element.
      const isLikely = !tree.names.prefixed || keyTag !== undefined || hinted.length > 0;
      if (isLikely && allows('wrapped')) field.wrapped = tree.names.prefixed ? '' : innermostWrapper(tree, node);
    }
    // The parts of a large element are named by their keys, so in such a document earlier children do no harm.
    const hasNoElements = field.children.every(({ name }) => name.startsWith('@'));
    const isFresh = keyTag !== undefined && !field.keyTag && (hasNoElements || keyTag === rules.keyElement);
    if (isFresh && hasPairs(tree, node, keyTag) && !allowedKinds(rules, path).hinted.includes('plain')) {
      field.keyTag = keyTag;
    }
  }

  /**
   * Gives children that differ only in their prefix separate fields, unless their shared field already has a column.
   */
  private splitByPrefix(field: FieldShape, children: number[]): void {
    const written = new Map<string, string>();
    for (const name of children.map((child) => this.tree.nameOf(child))) {
      const local = withoutPrefix(name);
      const other = written.get(local) ?? name;
      written.set(local, name);
      const merged = field.children.find((child) => child.name === local);
      if (other === name || field.split?.includes(local) || merged?.settled) continue;
      field.split = [...(field.split ?? []), local];
      field.children = field.children.filter((child) => child !== merged);
      this.needsAnotherPass ||= merged !== undefined;
    }
  }
}

function isTooDeep(name: string, path: FieldShape[], tidy: boolean): boolean {
  if (path.length >= (tidy ? MAX_TIDY_DEPTH : MAX_DEPTH)) return true;
  if (name !== '' && path.filter((field) => field.name === name).length >= MAX_RECURSION) return true;
  const firstMixed = path.findIndex((field) => field.mixed && !(tidy && field.text === 'stray'));
  return firstMixed >= 0 && path.length - firstMixed >= MAX_DEPTH_IN_MIXED;
}

function tooLargeForJson({ name }: FieldShape): BadRecord {
  return new BadRecord('ETL_LIMIT', `${name} is stored as JSON, and is too large to be read in one piece.`);
}
