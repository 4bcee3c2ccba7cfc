/** The structure observed so far in one kind of record. A shape only grows. */
import { type Declaration, parseDeclaredTypes } from '../config/declared-types.js';
import type { Settings } from '../config/settings.js';
import type { RecordTree } from '../core/record-tree.js';
import type { FormatOptions } from '../formats/index.js';
import type { ItemForm } from '../mapping/named-items.js';
import type { Entity } from './entities/entity.js';
import { entityHints } from './overrides/entity-hints.js';
import type { ShapeOverride } from './overrides/field-paths.js';
import { parseShapeHint, type ShapeHint } from './shapes/hints.js';
import { fieldOfMember, membersOf, occurrences, unwrapped } from './shapes/members.js';
import type { VariantsShape } from './tidy/variants.js';
import type { ValueField } from './values/observe-value.js';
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
  /** All the field's occurrences go into one column of the user's, as a list of its `declared` type. */
  isList?: boolean;
  /** A value has been a list as a database writes it. This is noted only for a table of the user's. */
  listLiterals?: boolean;
  /** The name of a table that the field gets even if it does not repeat. */
  table?: string;
  /** The field stands for all the entries of its parent, which is a map. */
  entry?: boolean;
  /** No key of these entries has had more bytes than this. It is measured only for tidy tables. */
  keyWidth?: number;
  /** The field's child elements are pairs of a key element with this tag and a value element. */
  keyTag?: string;
  /** The items with these names are members of their own, named in brackets. Other items stay as they are. */
  namedItems?: ItemForm & { names: string[] };
  /** The children that need no field, because a column has them already: typography, or the label of a named item. */
  covered?: string[];
  /** The field's arrays are rows. */
  rows?: RowsShape;
  /** What mixed content is. Without this, the field's value is all its text, joined. */
  text?: 'prose' | 'stray';
  /** Some of the field's values are wrapped. This is the innermost wrapper of the first, such as `$oid`. */
  wrapped?: string;
  /** Other spellings of the name. */
  aliases?: string[];
  /** The field is a use of this entity. */
  entity?: Entity;
  /** The table of an entity holds the field's value, so it needs no column beside the use. */
  shared?: boolean;
  /** The field's members depend on one of its values, and each variant has a table. */
  variants?: VariantsShape;
  /** Every row of the first sample had the field. This is noted only for a wide, tidy table. */
  always?: boolean;
  /** The user's name for the field's table, or else for its column. It also begins the names of what lies within. */
  givenName?: string;
  /** The user's names for the columns that hold the field's own value and key. */
  givenColumns?: { value?: string; key?: string };
  /** The names of the members that the user does not want stored. */
  dropped?: string[];
  /** Only on the root: what the latest load's short pipeline says about the fields. */
  overrides?: ShapeOverride[];
}

/** Without `header` and `namesAt`, the columns are numbered. */
export interface RowsShape {
  /** The field's array is itself a row, and not an array of rows. */
  single?: boolean;
  header?: boolean;
  /** The path from a row to the names of its columns. */
  namesAt?: string;
}

export interface ShapeRules extends ValueRules {
  tidy: boolean;
  maxColumns: number;
  maxTables: number;
  /** The table is the user's, so no guess may send values to other columns. */
  keepsColumns?: boolean;
  hints: ShapeHint[];
  declarations: Declaration[];
  /** Where the records are in the input. */
  recordPaths: string[];
  /** The tag of the key elements, if the whole document has pairs. */
  keyElement?: string;
  /** The kind of each record is named by an attribute of its parent. */
  hasNamedKinds: boolean;
}

export function shapeRulesOf(
  settings: Settings,
  format: FormatOptions,
  schemaVersion: SchemaVersion,
  tidy: boolean,
): ShapeRules {
  const { maxColumns, maxTables, shape = [], schema, overrides = [] } = settings;
  return {
    ...valueRulesOf(settings, format, schemaVersion),
    maxColumns,
    maxTables,
    tidy,
    hints: [...shape, ...entityHints(overrides)].map(parseShapeHint),
    declarations: schema === undefined ? [] : parseDeclaredTypes(schema),
    recordPaths: format.records,
    hasNamedKinds: format.name === 'xml' && format.kindAttribute !== undefined,
    keyElement: format.name === 'xml' ? format.keyElement : undefined,
  };
}

export function newField(name: string): FieldShape {
  return { name, children: [], value: NO_VALUE };
}

/**
 * Visits each node of a record that the shape has a field for, except what is stored as JSON. For a wrapped value,
 * `visit` gets a plain node.
 */
export function eachField(
  field: FieldShape,
  tree: RecordTree,
  occurrence: number,
  visit: (field: FieldShape, node: number) => void,
): void {
  if (field.opaque) return;
  const node = unwrapped(field, tree, occurrence);
  visit(field, node);
  if (field.children.length === 0) return;
  for (const member of membersOf(field, tree, node)) {
    const inner = fieldOfMember(field, member);
    if (!inner) continue;
    for (const item of occurrences(tree, node, member.node, inner) ?? [member.node])
      eachField(inner, tree, item, visit);
  }
}
