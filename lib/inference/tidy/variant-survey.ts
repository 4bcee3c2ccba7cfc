/** Finds out whether the members of a field depend on the value of one of them. */
import { Flag, type RecordTree } from '../../core/record-tree.js';
import { snakeCase } from '../naming.js';
import type { FieldShape } from '../shape.js';
import { countFields } from '../shapes/limits.js';
import { entryOf } from '../shapes/members.js';
import type { Candidate, Survey } from '../shapes/survey.js';
import { childNamed, MAX_VARIANTS, variantOf, varyingMembers, type VariantsShape } from './variants.js';

/** With a name like this, a few rows are evidence enough. */
const DISCRIMINATOR_NAME = /(^|_)(type|typename|kind|event|action|op|operation|class)(_name)?$/;
const VARIANT_VALUE = /^\p{L}[\p{L}\p{N} _.:/-]{0,59}$/u;
/** Under any other name, the variants must have this many rows on average. */
const MIN_ROWS_PER_VARIANT = 10;
/** The variant must explain at least this share of the variation in which members are present. */
const MIN_EXPLAINED = 0.7;
/** Fewer columns than this are no burden to the main table. */
const MIN_VARYING_COLUMNS = 4;

/** The names of the members that each occurrence has. */
type Rows = string[][];

export function surveyVariants({ field, path, tree }: Candidate): Survey | undefined {
  const isRow = (other: FieldShape | undefined): boolean => other === path[0] || other?.repeats === true;
  const isOpen = (other: FieldShape): boolean => !other.settled && !other.variants && isObject(other);
  if (!isOpen(field) || !(isRow(field) || isRow(path.at(-2)))) return undefined;
  const holders = [field, ...field.children.filter((child) => !child.repeats && isOpen(child))];
  const wide = holders.filter((holder) => countColumns(holder.children) >= MIN_VARYING_COLUMNS);
  return wide.length > 0 ? new VariantSurvey(field, wide, tree) : undefined;
}

function isObject(field: FieldShape): boolean {
  const { children, opaque, mixed, rows, keyTag } = field;
  return children.length > 1 && !opaque && !mixed && !rows && !keyTag && !entryOf(field);
}

/** What repeats has a table of its own anyway. */
function countColumns(fields: FieldShape[]): number {
  const columnsOf = (field: FieldShape): number => countFields(field, ({ children }) => children.length === 0);
  return fields.reduce((sum, field) => sum + (field.repeats ? 0 : columnsOf(field)), 0);
}

class VariantSurvey implements Survey {
  /** For each child that may still tell the variant, its value in each occurrence. */
  private readonly values: Map<string, string[]>;
  private readonly rows: Map<FieldShape, Rows>;

  constructor(
    private readonly field: FieldShape,
    holders: FieldShape[],
    private readonly tree: RecordTree,
  ) {
    const texts = field.children.filter(({ value, repeats, branch }) => value.type === 'text' && !repeats && !branch);
    this.values = new Map(texts.map(({ name }) => [name, []]));
    this.rows = new Map(holders.map((holder) => [holder, []]));
  }

  add(node: number): boolean {
    const { field, tree } = this;
    if (tree.has(node, Flag.Null)) return true;
    for (const [by, values] of this.values) {
      const value = variantOf(field, by, tree, node);
      const isTooMany = !values.includes(value) && new Set(values).size >= MAX_VARIANTS;
      if (isTooMany || !VARIANT_VALUE.test(value)) this.values.delete(by);
      else values.push(value);
    }
    for (const [holder, rows] of this.rows) {
      rows.push([...new Set(varyingMembers(field, this.nameOf(holder), tree, node).map(({ name }) => name))]);
    }
    return this.values.size > 0;
  }

  /** A part does not show its variant, so a field that is read in parts has none. */
  addPart(): void {
    this.values.clear();
  }

  conclude(): boolean {
    const found = [...this.values].flatMap(([by, values]) =>
      [...this.rows].flatMap(([holder, rows]) => this.judge(by, holder, grouped(values, rows)) ?? []),
    );
    const [best] = found.toSorted((a, b) => b.score - a.score);
    if (best) this.field.variants = best.variants;
    return best !== undefined;
  }

  private nameOf(holder: FieldShape): string | undefined {
    return holder === this.field ? undefined : holder.name;
  }

  private judge(
    by: string,
    holder: FieldShape,
    groups: Rows[],
  ): { variants: VariantsShape; score: number } | undefined {
    const all = groups.flat();
    const within = this.nameOf(holder);
    const isNamed = DISCRIMINATOR_NAME.test(snakeCase(by));
    // If no variant occurs twice, only the name and an object of their own speak for them.
    const fewestRows = isNamed ? groups.length + Number(within === undefined) : groups.length * MIN_ROWS_PER_VARIANT;
    if (groups.length < 2 || all.length < fewestRows) return undefined;

    const names = [...new Set(all.flat())];
    const groupsWith = (name: string): number => groups.filter((rows) => countRows(rows, name) > 0).length;
    const isShared = (name: string): boolean => groupsWith(name) > (within ? groups.length - 1 : groups.length / 2);
    const varying = names.filter((name) => !isShared(name));
    const columnsOf = (members: string[]): number => countColumns(members.map((name) => childNamed(holder, name)));
    const columns = columnsOf(varying);
    const hasOwn = (rows: Rows): boolean => varying.some((name) => isUsual(rows, name));
    if (columns < MIN_VARYING_COLUMNS || groups.filter(hasOwn).length < 2) return undefined;

    // Where one variant has nearly all the rows, its optional members outweigh all that the others explain.
    const typical = varying.filter((name) =>
      groups.every((rows) => isUsual(rows, name) || countRows(rows, name) === 0),
    );
    const explained = Math.max(explainedShare(groups, varying), isNamed ? columnsOf(typical) / columns : 0);
    if (explained < MIN_EXPLAINED) return undefined;
    const variants = { by, within, shared: names.filter(isShared), members: [] };
    return { variants, score: explained * columns * (isNamed ? 2 : 1) };
  }
}

function grouped(values: string[], rows: Rows): Rows[] {
  return [...new Set(values)].map((value) => rows.filter((_, index) => values[index] === value));
}

function countRows(rows: Rows, name: string): number {
  return rows.filter((row) => row.includes(name)).length;
}

function isUsual(rows: Rows, name: string): boolean {
  return countRows(rows, name) * 2 > rows.length;
}

/** The adjusted R² of the presence of these members, so that many small groups explain nothing by chance. */
function explainedShare(groups: Rows[], names: string[]): number {
  const squaresIn = (rows: Rows): number =>
    names.map((name) => countRows(rows, name)).reduce((sum, count) => sum + count * (1 - count / rows.length), 0);
  const all = groups.flat();
  const withinGroups = groups.reduce((sum, rows) => sum + squaresIn(rows), 0) / Math.max(1, all.length - groups.length);
  return 1 - withinGroups / (squaresIn(all) / (all.length - 1));
}
