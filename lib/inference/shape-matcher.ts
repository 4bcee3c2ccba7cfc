import { Field, Flag, Node, type RecordTree } from '../core/record-tree.js';
import type { FieldShape, ShapeRules } from './shape.js';
import {
  entryOf,
  fieldName,
  isMarkup,
  membersOf,
  occurrences,
  spellingsOf,
  takesListsWhole,
  unwrapped,
} from './shapes/members.js';
import { keyWidthWith } from './tidy/key-width.js';
import { fitsVariant } from './tidy/variants.js';
import { valueShapeAt } from './values/observe-value.js';
import { ValueFit, ValueMatcher } from './values/value-matcher.js';

/** How a record differs from a shape, as bit flags. */
export const enum Fit {
  Whole = 0,
  /** The record has a field that the shape knows, but the target has no column or table for. */
  Homeless = 1,
  /** The record has something that the shape does not know. */
  New = 2,
}

/** Marks a name in `byName` that is dropped or covered, or that is markup and not data, such as `xmlns`. */
const IGNORED = null;

/** Checks whether a record fits a shape, without creating strings. This runs on every record of an inferred load. */
export class ShapeMatcher {
  /** The matchers of the children, by the id of their name in the input. Filled as the names are first seen. */
  private readonly byName: (ShapeMatcher | typeof IGNORED | undefined)[] = [];
  private readonly children = new Map<string, ShapeMatcher>();
  private readonly values: ValueMatcher;
  private readonly entry: ShapeMatcher | undefined;
  /** The children that have several spellings. */
  private readonly respelled: FieldShape[];
  /** The field has a structure for which `matchSpecial` must see each node first. */
  private readonly isSpecial: boolean;
  private readonly takesLists: boolean;
  private readonly mixed: boolean;
  /** For a node without children, only the value needs to be checked. */
  private readonly isSimple: boolean;
  private readonly branch: boolean;
  private readonly leaf: boolean;
  /** The results for a node that has a value, and for a node that repeats. */
  private readonly onValue: Fit;
  private readonly onRepeat: Fit;
  /**
   * `visits` counts the occurrences of this field. `lastParentVisit` is the parent's count when this field last
   * occurred, so an equal count means that the field repeats.
   */
  private visits = 0;
  private lastParentVisit = -1;

  constructor(
    private readonly field: FieldShape,
    private readonly tree: RecordTree,
    private readonly rules: ShapeRules,
  ) {
    const { value } = field;
    const entry = entryOf(field);
    this.entry = entry && new ShapeMatcher(entry, tree, rules);
    for (const child of field.children.filter((other) => other !== entry)) {
      const matcher = new ShapeMatcher(child, tree, rules);
      for (const name of spellingsOf(child)) this.children.set(name, matcher);
    }
    this.respelled = field.children.filter(({ aliases }) => aliases);
    this.values = new ValueMatcher(field, tree, rules);
    const hasOwnRules = field.opaque === true || field.wrapped !== undefined;
    this.isSpecial = hasOwnRules || this.hasMembers || this.respelled.length > 0 || field.variants !== undefined;
    this.takesLists = takesListsWhole(field);
    this.mixed = field.mixed === true;
    this.branch = field.branch === true;
    this.leaf = field.leaf === true || value.type !== 'none' || field.children.length > 0;
    this.isSimple = this.leaf && !hasOwnRules;
    this.onValue = field.homeless ? Fit.Homeless : Fit.Whole;
    this.onRepeat = fitOfRepeat(field);
  }

  match(node: number): Fit {
    const special = this.isSpecial ? this.matchSpecial(node) : undefined;
    if (special !== undefined) return special;
    const { nodes } = this.tree;
    const flags = nodes[node + Field.Flags];
    const end = nodes[node + Field.End];
    const isBranch = (flags & Flag.Branch) !== 0;
    if (isBranch && !this.branch) return Fit.New;
    if (end === node + Field.Size && !isBranch) return this.leaf ? this.matchValue(node, flags) : Fit.New;
    // Only XML has text between children.
    const mustBeBlank = isBranch && !this.mixed && this.tree.names.prefixed;
    const visit = (this.visits = (this.visits + 1) & 0x3fffffff);
    let fit = isBranch
      ? this.mixed && end > node + Field.Size
        ? this.onValue
        : Fit.Whole
      : this.matchValue(node, flags);
    if (mustBeBlank && !this.isBlank(nodes[node + Field.TextStart], nodes[node + Field.TextEnd], node)) return Fit.New;
    for (let child = node + Field.Size; child < end; child = nodes[child + Field.End]) {
      if (mustBeBlank && !this.isBlank(nodes[child + Field.TailStart], nodes[child + Field.TailEnd], node))
        return Fit.New;
      const name = nodes[child + Field.Name];
      let inner = name < this.byName.length ? this.byName[name] : undefined;
      if (inner === undefined && (inner = this.find(name)) === undefined) return Fit.New;
      if (inner === IGNORED) continue;
      const childFlags = nodes[child + Field.Flags];
      if (inner.lastParentVisit === visit || ((flags & Flag.List) | (childFlags & Flag.Repeated)) !== 0)
        fit |= inner.onRepeat;
      inner.lastParentVisit = visit;
      if (inner.isSimple && (childFlags & Flag.Branch) === 0 && nodes[child + Field.End] === child + Field.Size) {
        fit |= inner.matchValue(child, childFlags);
      } else if ((childFlags & ~flags & Flag.List) === 0 || inner.takesLists) fit |= inner.match(child);
      else {
        fit |= inner.onRepeat;
        const last = nodes[child + Field.End];
        for (let item = child + Field.Size; item < last; item = nodes[item + Field.End]) fit |= inner.match(item);
      }
    }
    return fit;
  }

  /** The names of the members are not simply those of the child nodes. */
  private get hasMembers(): boolean {
    return (
      this.entry !== undefined ||
      this.field.keyTag !== undefined ||
      this.field.rows !== undefined ||
      this.field.namedItems !== undefined
    );
  }

  /** Returns undefined if the node is to be matched like any other. */
  private matchSpecial(node: number): Fit | undefined {
    const { field, tree } = this;
    if (field.opaque) return tree.has(node, Flag.Opened | Flag.Continued) ? Fit.New : this.onValue;
    if (field.variants && !fitsVariant(field, tree, node)) return Fit.New;
    const value = unwrapped(field, tree, node);
    if (value !== node) return this.leaf ? this.matchValue(value, tree.nodes[value + Field.Flags]) : Fit.New;
    if (this.hasMembers && tree.has(node, Flag.Branch)) return this.matchMembers(node);
    return this.respelled.length > 0 && this.hasTwoSpellings(node) ? Fit.New : undefined;
  }

  private matchMembers(node: number): Fit {
    const { field, tree } = this;
    const hasNewText = !this.mixed && tree.names.prefixed && valueShapeAt(tree, node, this.rules).type !== 'none';
    if (!this.branch || hasNewText) return Fit.New;
    const visit = (this.visits = (this.visits + 1) & 0x3fffffff);
    let fit = this.mixed ? this.onValue : Fit.Whole;
    for (const member of membersOf(field, tree, node)) {
      const inner = this.children.get(member.name) ?? (member.isKeyed ? this.entry : undefined);
      if (!inner || (inner === this.entry && this.hasWiderKey(inner.field, member.node))) return Fit.New;
      const items = occurrences(tree, node, member.node, inner.field);
      if (inner.lastParentVisit === visit || member.repeats || items || inner === this.entry) fit |= inner.onRepeat;
      inner.lastParentVisit = visit;
      if (!items) fit |= inner.match(member.node);
      else for (const item of items) fit |= inner.match(item);
    }
    return fit;
  }

  private hasWiderKey(entry: FieldShape, node: number): boolean {
    return this.rules.tidy && keyWidthWith(this.field, entry, this.tree, node) !== entry.keyWidth;
  }

  private hasTwoSpellings(node: number): boolean {
    const { tree } = this;
    const isThere = (name: string): boolean => tree.child(node, tree.names.idOf(name)) !== Node.None;
    return this.respelled.some((child) => spellingsOf(child).filter(isThere).length > 1);
  }

  private find(id: number): ShapeMatcher | typeof IGNORED | undefined {
    const { texts, prefixed } = this.tree.names;
    const name = texts[id];
    const inShape = fieldName(this.field, name, prefixed);
    const isIgnored =
      (prefixed && isMarkup(name)) ||
      [this.field.dropped, this.field.covered].some((names) => names?.includes(inShape));
    const found = isIgnored ? IGNORED : this.children.get(inShape);
    while (this.byName.length <= id) this.byName.push(undefined);
    return (this.byName[id] = found);
  }

  private matchValue(node: number, flags: number): Fit {
    if ((flags & (Flag.Null | Flag.Branch)) !== 0) return Fit.Whole;
    const fit = this.values.match(node, flags);
    if (fit === ValueFit.Fits) return this.onValue;
    return fit === ValueFit.Blank ? Fit.Whole : Fit.New;
  }

  /** Whether a piece of the text between the children of `node` is only white space. */
  private isBlank(start: number, end: number, node: number): boolean {
    const { words } = this.tree.text;
    for (; start < end; start += 4) {
      const word = words.getInt32(start, true) << (end - start < 4 ? 32 - 8 * (end - start) : 0);
      // XML allows no byte up to 0x20 other than white space, so this tests four bytes for any above 0x20.
      if (((word | (word + 0x5f5f5f5f)) & 0x80808080) !== 0)
        return valueShapeAt(this.tree, node, this.rules).type === 'none';
    }
    return true;
  }
}

function fitOfRepeat({ capped, repeats }: FieldShape): Fit {
  if (capped) return Fit.Homeless;
  return repeats ? Fit.Whole : Fit.New;
}
