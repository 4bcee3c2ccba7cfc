/** Reads the values of a text column, to find out whether it looks as though it could have a type. */
import type { RecordTree } from '../../core/record-tree.js';
import type { Finding } from './findings.js';
import { quotingOf, valueShapeAt } from './observe-value.js';
import { type ColumnCells, explainOddCells, hasLeadingZeros, hasOnlyPlaceholders } from './odd-cells.js';
import { DATABASE_NULLS, isNullMarker } from './shape-of.js';
import type { ValueRules } from './value-rules.js';
import { isNumeric, isDateOrTime, isOnlyText, type ValueShape, widen } from './value-shape.js';

/** A column is judged by this many values, unless they leave the cause of its being text still to be found. */
const ENOUGH_VALUES = 50;
const IP_ADDRESS = /^\d+(\.\d+){3}$/;

export class ColumnTally {
  private readonly cells: ColumnCells;
  private readonly lengths = new Set<number>();
  private marker: string | undefined;

  /** `before` is the shape that the column's stored rows were read with, and `after` its shape with the sample. */
  constructor(
    private readonly before: ValueShape,
    private readonly after: ValueShape,
    private readonly rules: ValueRules,
  ) {
    this.cells = { shape: before, fitting: 0, example: '', odd: 0, oddTexts: new Map(), hasOddString: false };
  }

  /** Whether further values would not change the findings much. */
  get isComplete(): boolean {
    const { cells } = this;
    if (this.hadType) return cells.odd > 0;
    if (cells.fitting + cells.odd < ENOUGH_VALUES) return false;
    if (cells.odd === 0) return this.after.readings !== undefined && cells.shape.readings !== undefined;
    return hasLeadingZeros(cells) || (cells.odd > cells.fitting && !hasOnlyPlaceholders(cells));
  }

  add(tree: RecordTree, node: number): void {
    const { cells, rules } = this;
    const seen = valueShapeAt(tree, node, rules, this.before);
    if (seen.type === 'none') return;
    const text = tree.lead(node).trim();
    if (DATABASE_NULLS.includes(text)) this.marker = text;
    const wider = widen(cells.shape, seen);
    if (isOnlyText(wider) || (this.hadType && wider.readings && this.after.readings)) {
      cells.odd++;
      cells.hasOddString ||= quotingOf(tree, node, rules) === 'string';
      if (cells.oddTexts.size < ENOUGH_VALUES) cells.oddTexts.set(text, seen);
      return;
    }
    // The best example is the value that first left two readings.
    if (!isNullMarker(seen) && (cells.example === '' || (wider.readings && !cells.shape.readings)))
      cells.example = text;
    cells.shape = wider;
    if (isNullMarker(seen)) return;
    cells.fitting++;
    this.lengths.add(text.length);
  }

  findings(): Finding[] {
    if (this.hadType) return this.findingsOnWidening();
    const cause = this.cells.odd === 0 ? this.doubt() : explainOddCells(this.cells, this.rules);
    if (cause) return [cause];
    return this.marker && this.rules.csv ? [{ kind: 'markerInText', cells: [this.marker] }] : [];
  }

  private get hadType(): boolean {
    return this.before.type !== 'none';
  }

  private findingsOnWidening(): Finding[] {
    const { type, nulls, notation } = this.before;
    const [odd] = this.cells.oddTexts;
    const marked: Finding[] = nulls ? [{ kind: 'lostMarkers', cells: nulls }] : [];
    if (!odd) return marked;
    const [text, shape] = odd;
    const orders = [notation, shape.notation];
    if (orders.includes('dmy') && orders.includes('mdy'))
      return [{ kind: 'otherOrder', cells: [text], type }, ...marked];
    return [{ kind: this.after.readings ? 'widenedByDoubt' : 'widened', cells: [text], type }, ...marked];
  }

  /** Every value fits, but in more than one way. */
  private doubt(): Finding | undefined {
    const { shape, example } = this.cells;
    const { readings = [] } = shape;
    if (readings.some(isDateOrTime)) return { kind: 'dateOrder', cells: [example] };
    if (!readings.some(isNumeric) || IP_ADDRESS.test(example)) return undefined;
    if (readings[0].notation !== 'any') return { kind: 'twoMarks', cells: [example] };
    // Digits that always come in the same groups are phone numbers or the like.
    return this.lengths.size > 1 ? { kind: 'groupedDigits', cells: [example], type: 'bigint' } : undefined;
  }
}
