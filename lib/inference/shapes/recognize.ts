import type { SampleRecords } from '../sample.js';
import type { FieldShape, ShapeRules } from '../shape.js';

/**
 * Finds the structures that take several records to recognise, and marks them in the shape. This runs before the shape
 * grows to hold the sample.
 */
export function recognizeShapes(
  _shape: FieldShape,
  _sample: SampleRecords,
  _rules: ShapeRules,
  _notify: (message: string) => void,
): void {}
