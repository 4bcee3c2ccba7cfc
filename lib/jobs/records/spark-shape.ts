import { EtlError, formatCount } from '../../core/errors.js';
import { Field, Flag, type RecordTree } from '../../core/record-tree.js';
import { type Column, type DataType, distinctNames, TEXT_TYPE } from '../../db/duckdb/data-type.js';
import { classifyScalar, plainText, SeenType, typeFor } from './scalars.js';
import {
  columnName,
  fieldKey,
  hasBlankText,
  isSmallNumber,
  OWN_TEXT,
  scalarText,
  type TypingRules,
} from './typing-rules.js';

/** `key` identifies the source field of an inferred column, whose name may differ. Declared columns match by name. */
export type KeyedColumn = Column & { key?: string };

const MAX_FIELDS = 10_000;

/**
 * Infers the type of one field, or of the whole record, from the values observed. As in Spark, nested data becomes
 * structs and lists. A load's `ShapeObserver` splits nested data into child tables instead.
 */
export class SparkShape {
  /** A set of `SeenType` bits. */
  private seen = 0;
  /** The length of the longest integer. */
  private digits = 0;
  private readonly fields = new Map<string, SparkShape>();
  private items: SparkShape | undefined;
  private isObject = false;
  /** The XML element occurred twice in one parent, so it becomes a list. */
  private repeats = false;
  /** Numbers the nodes that this shape has observed. */
  private visit = 0;
  /** The `visit` number of the parent in which this shape last occurred. */
  private lastParent = 0;

  constructor(private readonly typing: TypingRules) {}

  field(key: string): SparkShape {
    const known = this.fields.get(key);
    if (known) return known;
    if (this.fields.size === MAX_FIELDS) {
      const hint = 'If the names are data, give a schema with a MAP there.';
      throw new EtlError('ETL_LIMIT', `an object has over ${formatCount(MAX_FIELDS)} different fields.`, { hint });
    }
    const shape = new SparkShape(this.typing);
    this.fields.set(key, shape);
    return shape;
  }

  observe(tree: RecordTree, node: number): void {
    const { nodes } = tree;
    const flags = nodes[node + Field.Flags];
    if (flags & Flag.Null) return;
    const end = nodes[node + Field.End];
    const visit = ++this.visit;
    if (flags & Flag.List) this.items ??= new SparkShape(this.typing);
    if (flags & Flag.Object) this.isObject = true;
    for (let child = node + Field.Size; child < end; child = nodes[child + Field.End]) {
      const key = flags & Flag.List ? '' : fieldKey(tree.nameOf(child), this.typing);
      if (key === undefined) continue;
      const shape = flags & Flag.List ? this.items! : this.field(key);
      if (this.typing.xml && shape.lastParent === visit) shape.repeats = true;
      shape.lastParent = visit;
      shape.observe(tree, child);
    }
    const isCompound = flags & (Flag.List | Flag.Object | Flag.Branch);
    if (this.seen & SeenType.Text || (isCompound && (!this.typing.xml || hasBlankText(tree, node)))) return;
    const isNothingNew = this.seen & (SeenType.Integer | SeenType.Bigint) && isSmallNumber(tree, node, this.typing);
    if (!isNothingNew) this.observeText(scalarText(tree, node, this.typing), flags);
  }

  columns(): KeyedColumn[] {
    const { typing } = this;
    const columns = Array.from(this.fields, ([key, shape]) => ({
      key,
      name: columnName(key, typing),
      type: shape.type(),
    }));
    if (typing.xml && this.seen !== 0) columns.push({ key: OWN_TEXT, name: typing.xml.valueTag, type: this.scalar() });
    if (typing.spark === 'nested') columns.sort((a, b) => (a.name < b.name ? -1 : 1));
    const names = distinctNames(columns.map(({ name }) => name));
    return columns.map((column, at) => ({ ...column, name: names[at] }));
  }

  private observeText(written: string | null, flags: number): void {
    const { infer, spark, scalars } = this.typing;
    const text = plainText(written ?? '', scalars);
    if (!text && !(flags & Flag.String)) return;
    let seen = infer ? classifyScalar(text, scalars) : SeenType.Text;
    // A quoted JSON value is never a number or a boolean. Under Spark's rules it is not a date either.
    if (flags & Flag.String && (spark || seen < SeenType.Date)) seen = SeenType.Text;
    // As in a load, a leading zero or plus sign marks a code, such as a zip code or a phone number.
    if (seen <= SeenType.Double && !spark && /^(\+|-?0\d)/.test(text)) seen = SeenType.Text;
    // In a file with decimal commas, 1.500 is ambiguous: it may mean 1500 or 1.5.
    if (seen === SeenType.Double && scalars.decimalComma && /^[^,]*\.[^,]*$/.test(written!)) seen = SeenType.Text;
    if (seen <= SeenType.Huge) this.digits = Math.max(this.digits, text.replace('-', '').length);
    this.seen |= seen === SeenType.Integer && spark !== 'csv' ? SeenType.Bigint : seen;
  }

  private scalar(): DataType {
    return typeFor(this.seen, this.digits);
  }

  private type(): DataType {
    const single = this.singleType();
    return this.repeats ? { kind: 'list', item: single } : single;
  }

  /** A JSON field that mixes arrays, objects and scalars becomes a string column, which holds the values as written. */
  private singleType(): DataType {
    if ([this.items, this.isObject, this.seen].filter(Boolean).length > 1) return TEXT_TYPE;
    if (this.items) return { kind: 'list', item: this.items.type() };
    return this.fields.size > 0 ? { kind: 'struct', fields: this.columns() } : this.scalar();
  }
}
