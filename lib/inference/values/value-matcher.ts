import { Ascii } from '../../core/ascii.js';
import { Field, Flag, type RecordTree } from '../../core/record-tree.js';
import { isPlainBoolean, isPlainNumber, isPlainTimestamp, startsWithDate } from '../../mapping/plain-values.js';
import { type ValueField, valueShapeAt } from './observe-value.js';
import type { ValueRules } from './value-rules.js';
import { widen } from './value-shape.js';

/** The byte-level check that accepts most values of a field. Values that fail it are checked as strings. */
const enum Check {
  None,
  Number,
  Boolean,
  Date,
  Timestamp,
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
  private readonly whole: number;
  private readonly scale: number;
  private readonly places: number;

  constructor(
    private readonly field: ValueField,
    private readonly tree: RecordTree,
    private readonly rules: ValueRules,
  ) {
    const { value } = field;
    this.check = checkFor(field, rules);
    this.whole = Math.min(value.whole ?? 0, value.type === 'bigint' ? SAFE_BIGINT_DIGITS : Infinity) | 0;
    this.scale = value.scale ?? 0;
    this.places = value.spelling?.places ?? 0;
  }

  /** `node` is neither null nor a branch, and has these flags. */
  match(node: number, flags: number): ValueFit {
    if (this.check === Check.None) return ValueFit.Fits;
    const { nodes, text } = this.tree;
    const start = nodes[node + Field.TextStart];
    const end = nodes[node + Field.TextEnd];
    if (start === end && (flags & Flag.String) === 0) return ValueFit.Blank;
    if (this.isPlain(text.bytes, start, end, flags)) {
      nodes[node + Field.Flags] = flags | Flag.Verified;
      return ValueFit.Fits;
    }
    const { value } = this.field;
    return widen(value, valueShapeAt(this.tree, node, this.rules)) === value ? ValueFit.Fits : ValueFit.TooNarrow;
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
}

function checkFor({ value, declared }: ValueField, { decimalComma }: ValueRules): Check {
  if (declared || value.type === 'text') return Check.None;
  if (value.type === 'bigint' || (value.type === 'decimal' && !decimalComma)) return Check.Number;
  if (value.type === 'timestamp' && !value.spelling!.suffix) return Check.Timestamp;
  if (value.type === 'boolean') return Check.Boolean;
  return value.type === 'date' ? Check.Date : Check.Slow;
}
