import { BadRecord, quoteValue } from '../core/errors.js';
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

export interface ExpectedShapes {
  kinds: KindShape[];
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
  private lastName = -1;
  private lastKind: KnownKind | undefined;

  constructor(
    private readonly expectation: ExpectedShapes,
    private readonly tree: RecordTree,
  ) {
    const { kinds } = expectation;
    this.byKind = new Map(
      kinds.map((each) => [each.kind, { ...each, matcher: new ShapeMatcher(each.shape, tree, each.rules) }]),
    );
  }

  /**
   * Returns the rescued data as JSON, null if the whole record fits, or OUTGROWN. Throws a BadRecord if the record
   * exceeds a limit, or does not fit under `--evolve fail`.
   */
  check(root: number): string | null | typeof OUTGROWN {
    const { tree } = this;
    const { kinds } = this.expectation;
    const name = tree.nodes[root + Field.Name];
    if (name !== this.lastName) {
      this.lastName = name;
      this.lastKind = this.byKind.get(kindOf(tree, root));
    }
    const known = this.lastKind;
    const { rules } = known ?? this.expectation;
    if (!known && kinds.length >= rules.maxTables) throw limitExceeded(rules.maxTables, 'tables');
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
    const [[path, json]] = pieces;
    const hint = 'Use --evolve add to change the tables, or --evolve rescue to keep such data as JSON.';
    throw new BadRecord(
      'ETL_EVOLVE',
      `the tables have no place for ${quoteValue(path)}, which is ${json.slice(0, 80)}.`,
      hint,
    );
  }
}
