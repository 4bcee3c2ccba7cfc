/** The structure observed so far in one kind of record. A shape only grows. */
import type { Settings } from '../config/settings.js';
import { BadRecord, formatCount } from '../core/errors.js';
import { isNamespaceDeclaration, withoutPrefix } from '../core/names.js';
import { Flag, type RecordTree } from '../core/record-tree.js';
import type { FormatOptions } from '../formats/index.js';
import { observeValue, type ValueField } from './values/observe-value.js';
import { type SchemaVersion, type ValueRules, valueRulesOf } from './values/value-rules.js';
import { NO_VALUE } from './values/value-shape.js';

/**
 * An element, an attribute, a JSON member or a CSV column. Absent flags are false. A stored format, as part of
 * InferredSchema: do not rename the properties.
 */
export interface FieldShape extends ValueField {
  children: FieldShape[];
  /** The field has occurred without children. */
  leaf?: boolean;
  /** The field has had child elements, or has been a JSON object or array, even an empty one. */
  branch?: boolean;
  repeats?: boolean;
  /** The field has had text beside child elements. */
  mixed?: boolean;
  /** The field is stored whole, as JSON, because it is recursive, too deeply nested, or declared as JSON. */
  opaque?: boolean;
  /** The names that the field's children use with more than one prefix, such as `link` beside `atom:link`. */
  split?: string[];
  /** The target has no column for the field, so its value is rescued. */
  homeless?: boolean;
  /** The target has no table for the field's repeats, so all but the first occurrence are rescued. */
  capped?: boolean;
  /** The name of a table that the field gets even if it does not repeat. */
  table?: string;
}

export interface ShapeRules extends ValueRules {
  maxColumns: number;
  maxTables: number;
}

/** An element with children is stored as JSON from this depth on, counted from the record or from mixed content. */
const MAX_DEPTH = 10;
const MAX_DEPTH_IN_MIXED = 3;
/** An element with children is also stored as JSON if this many of its ancestors have the same name. */
const MAX_RECURSION = 2;
/**
 * Observing a record is abandoned once its shape has this many times `maxColumns` fields. The margin is wide because
 * containers are fields without being columns. The exact limit is checked afterwards.
 */
const MAX_FIELDS_PER_COLUMN = 5;

export function shapeRulesOf(settings: Settings, format: FormatOptions, schemaVersion: SchemaVersion): ShapeRules {
  const { maxColumns, maxTables } = settings;
  return { ...valueRulesOf(settings, format, schemaVersion), maxColumns, maxTables };
}

export function newField(name: string): FieldShape {
  return { name, children: [], value: NO_VALUE };
}

/** The name that a child with this name in the input has in the shape. */
export function fieldName(parent: FieldShape, name: string, prefixed: boolean): string {
  return prefixed && !parent.split?.includes(withoutPrefix(name)) ? withoutPrefix(name) : name;
}

/** Namespace declarations and `xsi:nil` say how to read the data, and are not data themselves. */
export function isMarkup(name: string): boolean {
  return isNamespaceDeclaration(name) || (name.startsWith('@') && name.endsWith(':nil'));
}

export function dataChildren(tree: RecordTree, node: number): number[] {
  const children = tree.children(node);
  return tree.names.prefixed ? children.filter((child) => !isMarkup(tree.nameOf(child))) : children;
}

/** Whether a JSON array is one value of the field, and not a series of occurrences. */
export function takesListsWhole({ opaque, declared, repeats }: FieldShape): boolean {
  return opaque === true && declared !== undefined && !repeats;
}

/**
 * The items of a child that is a JSON array, each of which is an occurrence of the field. Undefined if the child is a
 * single occurrence.
 */
export function occurrences(tree: RecordTree, parent: number, child: number, field?: FieldShape): number[] | undefined {
  if (field && takesListsWhole(field)) return undefined;
  return tree.has(child, Flag.List) && !tree.has(parent, Flag.List) ? tree.children(child) : undefined;
}

/** Visits each node of a record that the shape has a field for, except what is stored as JSON. */
export function eachField(
  field: FieldShape,
  tree: RecordTree,
  node: number,
  visit: (field: FieldShape, node: number) => void,
): void {
  if (field.opaque) return;
  visit(field, node);
  for (const child of dataChildren(tree, node)) {
    const name = fieldName(field, tree.nameOf(child), tree.names.prefixed);
    const inner = field.children.find((each) => each.name === name);
    if (!inner) continue;
    for (const item of occurrences(tree, node, child, inner) ?? [child]) eachField(inner, tree, item, visit);
  }
}

/** Grows shapes to hold the record in a tree. */
export class ShapeObserver {
  /** A field was split by prefix and lost what was known about it, so the earlier records must be observed again. */
  needsAnotherPass = false;

  constructor(
    private readonly tree: RecordTree,
    private readonly rules: ShapeRules,
  ) {}

  /**
   * Returns a copy of `shape` that also covers the record at `root`. Throws a BadRecord if the copy would exceed a
   * limit.
   */
  grow(shape: FieldShape, root: number): FieldShape {
    const copy = structuredClone(shape);
    const budget = { fields: MAX_FIELDS_PER_COLUMN * this.rules.maxColumns - countFields(copy, () => true) };
    this.observe(copy, root, [copy], budget);
    const columns = countFields(copy, (field) => field.children.length === 0);
    if (columns > this.rules.maxColumns) throw limitExceeded(this.rules.maxColumns, 'columns');
    if (countFields(copy, (field) => field.repeats === true) >= this.rules.maxTables)
      throw limitExceeded(this.rules.maxTables, 'tables');
    return copy;
  }

  private observe(field: FieldShape, node: number, path: FieldShape[], budget: { fields: number }): void {
    const { tree } = this;
    if (field.opaque && tree.has(node, Flag.Opened | Flag.Continued)) throw tooLargeForJson(field);
    if (field.opaque) return;
    const children = dataChildren(tree, node);
    const hasValue = observeValue(field, tree, node, this.rules);
    if (tree.has(node, Flag.Branch)) field.branch = true;
    else if (children.length === 0) field.leaf = true;
    if (hasValue && tree.has(node, Flag.Branch)) field.mixed = true;
    if (tree.names.prefixed) this.splitByPrefix(field, children);

    const known = new Map(field.children.map((child) => [child.name, child]));
    const seenChildren = new Set<FieldShape>();
    for (const child of children) {
      const name = fieldName(field, tree.nameOf(child), tree.names.prefixed);
      let inner = known.get(name);
      if (!inner) {
        budget.fields--;
        if (budget.fields < 0) throw limitExceeded(this.rules.maxColumns, 'columns');
        inner = newField(name);
        const isWhole = !tree.has(child, Flag.Opened | Flag.Continued);
        if (isWhole && tree.has(child, Flag.Branch) && isTooDeep(name, path)) inner.opaque = true;
        known.set(name, inner);
        field.children.push(inner);
      }
      const items = occurrences(tree, node, child, inner);
      const isAnother = seenChildren.has(inner) || tree.has(child, Flag.Repeated);
      if (isAnother || items || tree.has(node, Flag.List)) inner.repeats = true;
      seenChildren.add(inner);
      for (const item of items ?? [child]) this.observe(inner, item, [...path, inner], budget);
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

function isTooDeep(name: string, path: FieldShape[]): boolean {
  if (path.length >= MAX_DEPTH) return true;
  if (name !== '' && path.filter((field) => field.name === name).length >= MAX_RECURSION) return true;
  const firstMixed = path.findIndex((field) => field.mixed);
  return firstMixed >= 0 && path.length - firstMixed >= MAX_DEPTH_IN_MIXED;
}

function countFields(field: FieldShape, test: (field: FieldShape) => boolean): number {
  return field.children.reduce((sum, child) => sum + countFields(child, test), Number(test(field)));
}

function tooLargeForJson({ name }: FieldShape): BadRecord {
  return new BadRecord('ETL_LIMIT', `${name} is stored as JSON, and is too large to be read in one piece.`);
}

export function limitExceeded(limit: number, what: 'columns' | 'tables'): BadRecord {
  const hint = `If its names are data, keep them as JSON with --schema "NAME JSON". Otherwise raise --max-${what}.`;
  return new BadRecord('ETL_LIMIT', `the record would make more than ${formatCount(limit)} ${what}.`, hint);
}
