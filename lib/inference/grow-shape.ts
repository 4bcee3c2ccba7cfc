import { BadRecord, EtlError } from '../core/errors.js';
import type { SampleRecords } from './sample.js';
import { type FieldShape, ShapeObserver, type ShapeRules } from './shape.js';
import { Fit, ShapeMatcher } from './shape-matcher.js';

/**
 * A record that the shape cannot take is rejected like any other bad record. If a sample has at least this many, and
 * they are more than one in `UNFIT_ONE_IN`, the input as a whole needs another approach, and the load fails.
 */
const MANY_UNFIT_RECORDS = 20;
const UNFIT_ONE_IN = 20;

/** Returns a shape that also holds the records of the sample. */
export function growShape(shape: FieldShape, sample: SampleRecords, rules: ShapeRules): FieldShape {
  const observer = new ShapeObserver(sample.tree, rules);
  let matcher = new ShapeMatcher(shape, sample.tree, rules);
  let records = 0;
  let unfit = 0;
  for (const root of sample.roots()) {
    records++;
    if ((matcher.match(root) & Fit.New) === 0) continue;
    try {
      shape = observer.grow(shape, root);
      matcher = new ShapeMatcher(shape, sample.tree, rules);
    } catch (error) {
      if (!(error instanceof BadRecord)) throw error;
      unfit++;
      const areMany = unfit >= MANY_UNFIT_RECORDS && unfit > records / UNFIT_ONE_IN;
      if (areMany) throw EtlError.of({ ...error, code: 'ETL_SCHEMA' });
    }
  }
  return observer.needsAnotherPass ? growShape(shape, sample, rules) : shape;
}
