import { Ascii } from '../../core/ascii.js';
import { Field, Flag, type RecordTree } from '../../core/record-tree.js';
import {
  isPlainBoolean,
  isPlainNumber,
  isPlainTimestamp,
  mayBePlain,
  offsetMinutes,
  startsWithDate,
  zonedTimeEnd,
} from '../../mapping/plain-values.js';
import { booleanFamily } from './boolean-words.js';
import { KnownForms } from './known-forms.js';
import { isMeasured, type ValueField, valueShapeAt } from './observe-value.js';
import type { ValueRules } from './value-rules.js';
import { isNumeric, isOutdated, isOnlyText, isZoned, type ValueShape, widen } from './value-shape.js';

/** The byte-level check that accepts most values of a field. Values that fail it are checked as strings. */
const enum Check {
  None,
  Number,
  Boolean,
  Date,
  Timestamp,
  Instant,
  Slow,
}

export const enum ValueFit {
  /** The node has no value. */
  Blank,
  Fits,
  /** The field's type must widen. */
  TooNarrow,
}

/** Every integer of up to this many digits fits a bigint. */
const SAFE_BIGINT_DIGITS = 18;

/** Checks whether a value fits its field's type, as a rule without creating a string. This runs on every value. */
export class ValueMatcher {
  private readonly check: Check;
  /** The most bytes that a value may have, if the field's text is measured. */
  private readonly width: number | undefined;
  private readonly whole: number;
  private readonly scale: number;
  private readonly places: number;
  /** For bare values and for JSON strings, since the same text may fit as only one of them. */
  private readonly known: (KnownForms | undefined)[] = [];

  constructor(
    private readonly field: ValueField,
    private readonly tree: RecordTree,
    private readonly rules: ValueRules,
  ) {
    const { value } = field;
    this.check = checkFor(field, rules);
    this.width = isMeasured(field, rules) ? (field.width ?? -1) : undefined;
    this.whole = Math.min(value.whole ?? 0, value.type === 'bigint' ? SAFE_BIGINT_DIGITS : Infinity) | 0;
    this.scale = hasDecimalPoint(value, rules) ? (value.scale ?? 0) : 0;
    this.places = value.spelling?.places ?? 0;
  }

  /** `node` is neither null nor a branch, and has these flags. */
  match(node: number, flags: number): ValueFit {
    if (this.width !== undefined && this.isWiderThan(this.width, node)) return ValueFit.TooNarrow;
    if (this.check === Check.None) return ValueFit.Fits;
    const { nodes, text } = this.tree;
    const start = nodes[node + Field.TextStart];
    const end = nodes[node + Field.TextEnd];
    if (start === end && (flags & Flag.String) === 0) return ValueFit.Blank;
    if (this.isPlain(text.bytes, start, end, flags)) {
      nodes[node + Field.Flags] = flags | Flag.Verified;
      return ValueFit.Fits;
    }
    if (this.check === Check.Instant && this.isKnownInstant(text.bytes, start, end)) return ValueFit.Fits;
    return this.fitsAsString(node, flags) ? ValueFit.Fits : ValueFit.TooNarrow;
  }

  private isWiderThan(width: number, node: number): boolean {
    const { nodes } = this.tree;
    return nodes[node + Field.TextEnd] - nodes[node + Field.TextStart] > width;
  }

  private isPlain(bytes: Uint8Array, start: number, end: number, flags: number): boolean {
    switch (this.check) {
      case Check.Number:
        if ((flags & Flag.String) !== 0 || !isPlainNumber(bytes, start, end, this.whole, this.scale)) return false;
        for (let at = end - this.places - 1; this.places > 0 && at > start; at--)
          if (bytes[at] === Ascii.Dot) return true;
        return this.places === 0;
      case Check.Boolean:
        return (flags & Flag.String) === 0 && isPlainBoolean(bytes, start, end);
      case Check.Date:
        return end - start === 10 && startsWithDate(bytes, start);
      case Check.Timestamp:
        return isPlainTimestamp(bytes, start, end) && (this.places === 0 || end - start >= 20 + this.places);
      default:
        return false;
    }
  }

  /** Whether the value is a timestamp in ISO 8601 with a kind of offset that the field has had. */
  private isKnownInstant(bytes: Uint8Array, start: number, end: number): boolean {
    const timeEnd = zonedTimeEnd(bytes, start, end);
    if (timeEnd < 0 || (this.places > 0 && timeEnd - start < 20 + this.places)) return false;
    const { suffix, offsets } = this.field.value.spelling!;
    return offsetMinutes(bytes, timeEnd) === 0 ? Boolean(suffix) : offsets !== undefined;
  }

  private fitsAsString(node: number, flags: number): boolean {
    const { tree, field, rules } = this;
    const known = (this.known[Number((flags & Flag.String) !== 0)] ??= new KnownForms(field.value, rules));
    const text = tree.lead(node);
    if (known.has(text)) return true;
    if (widen(field.value, valueShapeAt(tree, node, rules, field.value)) !== field.value) return false;
    known.add(text);
    return true;
  }
}

function checkFor({ value, declared }: ValueField, { nullMarkers }: ValueRules): Check {
  if (declared || isOnlyText(value)) return Check.None;
  if (value.spelling?.template !== undefined || nullMarkers.some(mayBePlain)) return Check.Slow;
  if (isNumeric(value)) return Check.Number;
  if (value.type === 'timestamp') return isZoned(value) ? Check.Instant : Check.Timestamp;
  if (value.type === 'boolean' && booleanFamily(value.spelling?.words) === 'true') return Check.Boolean;
  return value.type === 'date' ? Check.Date : Check.Slow;
}

function hasDecimalPoint(value: ValueShape, rules: ValueRules): boolean {
  if (rules.schemaVersion === 1) return !rules.decimalComma;
  return value.notation === '.' && !isOutdated(value, rules.decimalMark);
}
