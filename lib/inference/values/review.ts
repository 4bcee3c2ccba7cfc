/** Judges the columns of a sample as wholes, and tells the user what is worth knowing about their types. */
import { Flag } from '../../core/record-tree.js';
import type { SampleRecords } from '../sample.js';
import { eachField, type FieldShape } from '../shape.js';
import { ColumnTally } from './column-tally.js';
import type { Finding, ReviewedColumn } from './findings.js';
import { remarksOn } from './remarks.js';
import type { ValueRules } from './value-rules.js';
import { isNumeric, isNumericDateFormat, isOnlyText, NO_VALUE, type ValueShape } from './value-shape.js';

export interface ValueReview {
  /**
   * One line for each guess, and for each column that is text although it looks typed. `planned` is the shape that
   * the tables were then made for. Nothing is said about a field whose type is the user's there.
   */
  remarks(planned: FieldShape): string[];
}

/** A field that is new in the sample, or that has outgrown its column. */
interface ChangedField {
  field: FieldShape;
  /** The fields that lead from the record to this one, which is the last. */
  path: FieldShape[];
  /** The shape that its stored rows were read with. */
  before: ValueShape;
  /** The decimal mark was taken from the other columns. */
  isMarkBorrowed: boolean;
}

/**
 * This runs after the shape has grown to hold the sample, and before its new fields get their columns. The shape is
 * that of a record, or else of what lies outside the records.
 */
export function reviewValues(
  shape: FieldShape,
  sample: SampleRecords,
  rules: ValueRules,
  isRecord: boolean,
): ValueReview {
  const changed: ChangedField[] = [];
  const visit = (field: FieldShape, path: FieldShape[]): void => {
    if ((field.outgrown || !field.settled) && field.value.type !== 'none' && !rules.noTypes) {
      preferDecimalPoint(field, rules);
      const isDecided = decideByInput(field, rules);
      const isMarkBorrowed = isDecided && rules.markConfidence !== 'given';
      changed.push({ field, path, before: field.outgrown ?? NO_VALUE, isMarkBorrowed });
    }
    delete field.outgrown;
    for (const child of field.children) visit(child, [...path, child]);
  };
  visit(shape, []);

  return {
    remarks(planned) {
      const inferred = changed.filter(({ path }) => hasInferredColumn(planned, path));
      const tallies = tallyTexts(inferred, shape, sample, rules);
      const columns = inferred.flatMap((each): ReviewedColumn[] => {
        const findings = tallies.get(each.field)?.findings() ?? guessesIn(each, rules);
        const path = isRecord && isDeclarable(each, rules) ? each.path : undefined;
        return findings.map((finding) => ({ name: nameOf(each), path, finding }));
      });
      return remarksOn(columns);
    },
  };
}

/** Unless something speaks for decimal commas, `1.234` is what it is in any program. */
function preferDecimalPoint(field: FieldShape, { groupingPoints }: ValueRules): void {
  const withPoint = field.value.readings?.find(({ notation, scale }) => notation === '.' && scale! > 0);
  if (withPoint && groupingPoints !== 'likely') field.value = withPoint;
}

/** Where a column's own numbers have two readings, the decimal mark of the input decides. Returns whether it did. */
function decideByInput(field: FieldShape, { decimalMark, markConfidence }: ValueRules): boolean {
  const { readings = [] } = field.value;
  const chosen = readings.find(({ notation }) => notation === decimalMark);
  if (!chosen || markConfidence === 'unsure') return false;
  // Other columns do not show that `101,102` is a number, and not a list.
  if (markConfidence === 'certain' && chosen.scale === 0 && readings.some(isOnlyText)) return false;
  field.value = chosen;
  return true;
}

function hasInferredColumn(planned: FieldShape, path: FieldShape[]): boolean {
  let field: FieldShape | undefined = planned;
  for (const { name } of path) field = field?.children.find((child) => child.name === name);
  return field !== undefined && !field.declared && !field.opaque && !field.homeless;
}

/** Without a header, the declarations name the columns of a CSV file in order, so one cannot be declared alone. */
function isDeclarable({ path }: ChangedField, { csv }: ValueRules): boolean {
  return csv?.header !== false && path.length > 0 && !path.some(({ entry }) => entry);
}

function nameOf({ path }: ChangedField): string {
  return path.map(({ name }) => name).join('/') || 'value';
}

/** What was guessed in giving a column its type. */
function guessesIn({ field: { value }, before, isMarkBorrowed }: ChangedField, rules: ValueRules): Finding[] {
  const markers = (value.nulls ?? []).filter((text) => !before.nulls?.includes(text));
  const guesses = markers
    .filter((text) => !rules.nullMarkers.includes(text))
    .map((text): Finding => ({ kind: 'nullMarker', cells: [text] }));
  if (isNumericDateFormat(value.notation) && before === NO_VALUE) {
    guesses.push({ kind: 'numericDate', cells: [value.notation] });
  }
  const hasNewComma = isNumeric(value) && value.notation === ',' && before.notation !== ',';
  if (hasNewComma && !rules.decimalComma && rules.markConfidence !== 'given') {
    guesses.push({ kind: 'decimalComma', cells: [] });
  } else if (isMarkBorrowed) {
    guesses.push({ kind: value.notation === ',' ? 'decimalComma' : 'thousandsComma', cells: [] });
  }
  return guesses;
}

/** Reads the values of the fields that are text, until it is clear for each of them why it is. */
function tallyTexts(
  changed: ChangedField[],
  shape: FieldShape,
  sample: SampleRecords,
  rules: ValueRules,
): Map<FieldShape, ColumnTally> {
  // New prose, and the values of a new map, are not expected to have a type.
  const mayBeTyped = ({ field, before }: ChangedField): boolean => before !== NO_VALUE || !(field.mixed || field.entry);
  const texts = changed.filter((each) => each.field.value.type === 'text' && mayBeTyped(each));
  const tallies = new Map(texts.map(({ field, before }) => [field, new ColumnTally(before, field.value, rules)]));
  const open = new Map(tallies);
  const { tree } = sample;
  for (const root of open.size > 0 ? sample.roots() : []) {
    eachField(shape, tree, root, (field, node) => {
      const tally = open.get(field);
      if (!tally || tree.has(node, Flag.Null | Flag.Branch)) return;
      tally.add(tree, node);
      if (tally.isComplete) open.delete(field);
    });
    if (open.size === 0) break;
  }
  return tallies;
}
