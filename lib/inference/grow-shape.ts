import { BadRecord, EtlError } from '../core/errors.js';
import type { SampleRecords } from './sample.js';
import type { FieldShape, ShapeRules } from './shape.js';
import { Fit, ShapeMatcher } from './shape-matcher.js';
import { ShapeObserver } from './shape-observer.js';
import { newGuesses } from './shapes/notices.js';
import { recognizeNumericDates } from './shapes/numeric-dates.js';
import { recognizeShapes } from './shapes/recognize.js';
import { markAlwaysPresent } from './tidy/presence.js';
import { forgetCountlessVariants } from './tidy/variants.js';

/**
 * A record that the shape cannot take is rejected like any other bad record. If a sample has at least this many, and
 * they are more than one in `UNFIT_ONE_IN`, the input as a whole needs another approach, and the load fails.
 */
const MANY_UNFIT_RECORDS = 20;
const UNFIT_ONE_IN = 20;
/** A map makes the shape grow with every record, so it is looked for as soon as this many records have done so. */
const FIRST_GROWTH_LIMIT = 40;
const GROWTH_LIMIT_FACTOR = 4;

/** Returns a shape that also holds the records of the sample, and reports what it has guessed about their structure. */
export function growShape(
  known: FieldShape,
  sample: SampleRecords,
  rules: ShapeRules,
  notify: (message: string) => void,
): FieldShape {
  let shape = known;
  for (let limit = FIRST_GROWTH_LIMIT; ;) {
    const pass = observeSample(shape, sample, rules, limit);
    if (pass.shape === known) return known;
    shape = pass.shape;
    if (recognizeShapes(shape, sample, rules)) continue;
    if (pass.isComplete) break;
    limit *= GROWTH_LIMIT_FACTOR;
  }
  recognizeNumericDates(shape, sample, rules);
  if (rules.tidy) {
    forgetCountlessVariants(shape);
    markAlwaysPresent(shape, sample);
  }
  for (const line of newGuesses(known, shape, rules)) notify(line);
  return shape;
}

/** Stops early when more than `growthLimit` records would make the shape grow. */
function observeSample(
  shape: FieldShape,
  sample: SampleRecords,
  rules: ShapeRules,
  growthLimit: number,
): { shape: FieldShape; isComplete: boolean } {
  const observer = new ShapeObserver(sample.tree, rules);
  let matcher = new ShapeMatcher(shape, sample.tree, rules);
  let records = 0;
  let grown = 0;
  let unfit = 0;
  for (const root of sample.roots()) {
    records++;
    if ((matcher.match(root) & Fit.New) === 0) continue;
    if (grown === growthLimit) return { shape, isComplete: false };
    try {
      shape = observer.grow(shape, root);
      matcher = new ShapeMatcher(shape, sample.tree, rules);
      grown++;
    } catch (error) {
      if (!(error instanceof BadRecord)) throw error;
      unfit++;
      const areMany = unfit >= MANY_UNFIT_RECORDS && unfit > records / UNFIT_ONE_IN;
      if (areMany) throw EtlError.of({ ...error, code: 'ETL_SCHEMA' });
    }
  }
  return { shape, isComplete: !observer.needsAnotherPass };
}
