import { BadRecord, type Problem, quoteValue } from '../core/errors.js';
import { isOutsideRecords } from '../core/origin.js';
import { Field, type RecordTree } from '../core/record-tree.js';
import type { Evolve } from '../core/schema.js';
import { rescue } from './rescue.js';
import { type FieldShape, newField, type ShapeRules } from './shape.js';
import { Fit, ShapeMatcher } from './shape-matcher.js';
import { ShapeObserver } from './shape-observer.js';
import { limitExceeded } from './shapes/limits.js';

/** The shape that the tables of one kind of record were made for. */
export interface KindShape {
  /** The record's tag without its prefix. Outside XML there is one kind, ''. */
  kind: string;
  shape: FieldShape;
  rules: ShapeRules;
  /** The tables may change, so a record with something new causes the plan to be revised. */
  grows: boolean;
  /** What happens to data that has no column or table. */
  evolve: Evolve;
}

/** What the tables of a kind of document were made for. */
export interface DocumentShape {
  /** The shape of what lies outside the records. */
  parts: KindShape;
  /** The sections in which each kind of record has occurred, or `any` if a further section would change nothing. */
  sections: [kind: string, sections: string[] | 'any'][];
}

export interface ExpectedShapes {
  kinds: KindShape[];
  document?: DocumentShape;
  /** The rules for a kind of record that has no tables yet. */
  rules: ShapeRules;
}

type KnownKind = KindShape & { matcher: ShapeMatcher };

/** Returned by `check` when the plan must be revised before the record can be mapped. */
export const OUTGROWN = Symbol('outgrown');

export function kindOf(tree: RecordTree, root: number): string {
  return tree.names.texts[tree.names.locals[tree.nodes[root + Field.Name]]];
}

/** Checks each record of an inferred load against the shape that its tables were made for, so that no data is lost. */
export class RecordChecker {
  private readonly byKind: Map<string, KnownKind>;
  private readonly parts: KnownKind | undefined;
  private lastName = -1;
  private lastKind: KnownKind | undefined;
  /** A section that is known for `lastKind`. */
  private lastSection: string | undefined;

  constructor(
    private readonly expectation: ExpectedShapes,
    private readonly tree: RecordTree,
  ) {
    const { kinds, document } = expectation;
    const known = (kind: KindShape): KnownKind => ({
      ...kind,
      matcher: new ShapeMatcher(kind.shape, tree, kind.rules),
    });
    this.byKind = new Map(kinds.map((each) => [each.kind, known(each)]));
    this.parts = document && known(document.parts);
  }

  /**
   * Returns the rescued data as JSON, null if the whole record fits, or OUTGROWN. Throws a BadRecord if the record
   * exceeds a limit, or does not fit under `--evolve fail`.
   */
  check(root: number): string | null | typeof OUTGROWN {
    const { tree } = this;
    const { kinds } = this.expectation;
    if (isOutsideRecords(tree.origin.piece)) return this.checkPart(this.parts!, root);
    const name = tree.nodes[root + Field.Name];
    if (name !== this.lastName) {
      this.lastName = name;
      this.lastKind = this.byKind.get(kindOf(tree, root));
      this.lastSection = undefined;
    }
    const known = this.lastKind;
    const { rules } = known ?? this.expectation;
    if (!known && kinds.length >= rules.maxTables) throw limitExceeded(rules.maxTables, 'tables');
    if (known && tree.origin.section !== this.lastSection && !this.takesSection(known.kind)) return OUTGROWN;
    const fit = known ? known.matcher.match(root) : Fit.New;
    if (fit === Fit.Whole) return null;
    if (!known || (known.grows && (fit & Fit.New) !== 0)) {
      // The result is not used. This throws if the revised shape would exceed a limit.
      new ShapeObserver(tree, rules).grow(known?.shape ?? newField(kindOf(tree, root)), root);
      return OUTGROWN;
    }

    const pieces = [...rescue(tree, known.shape, root, rules)];
    if (pieces.length === 0) return null;
    if (known.evolve !== 'fail')
      return `{${pieces.map(([path, json]) => `${JSON.stringify(path)}:${json}`).join(',')}}`;
    throw noPlaceFor(
      pieces[0],
      'ETL_EVOLVE',
      'Use --evolve add to change the tables, or --evolve rescue to keep such data as JSON.',
    );
  }

  /** A part has no row of its own that could take rescued data, so under `--evolve rescue` it is rejected instead. */
  private checkPart({ shape, rules, matcher, grows, evolve }: KnownKind, root: number): null | typeof OUTGROWN {
    if (matcher.match(root) === Fit.Whole) return null;
    if (grows) {
      new ShapeObserver(this.tree, rules).grow(shape, root);
      return OUTGROWN;
    }
    const [piece] = rescue(this.tree, shape, root, rules);
    if (!piece) return null;
    const hint = 'Use --evolve add to change the tables, or --no-envelope to store only the records.';
    throw noPlaceFor(piece, evolve === 'fail' ? 'ETL_EVOLVE' : 'ETL_SCHEMA', hint);
  }

  /** Whether the tables are made for a record of this kind in the current section. */
  private takesSection(kind: string): boolean {
    const { document } = this.expectation;
    const { section } = this.tree.origin;
    const sections = document?.sections.find(([other]) => other === kind)?.[1] ?? [];
    const isKnown = !document?.parts.grows || section === undefined || sections === 'any' || sections.includes(section);
    if (isKnown) this.lastSection = section;
    return isKnown;
  }
}

function noPlaceFor([path, json]: [string, string], code: Problem['code'], hint: string): BadRecord {
  return new BadRecord(code, `the tables have no place for ${quoteValue(path)}, which is ${json.slice(0, 80)}.`, hint);
}
