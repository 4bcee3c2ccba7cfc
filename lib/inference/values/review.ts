import { ownText } from '../../mapping/node-text.js';
import type { SampleRecords } from '../sample.js';
import { eachField, type FieldShape } from '../shape.js';
import type { ValueRules } from './value-rules.js';

const AMBIGUOUS_DATE = /^\d\d?([/.-])\d\d?\1\d{4}( [\d:]+)?$/;

/**
 * Looks at the values of a sample column by column. This runs after the shape has grown to hold the sample, and before
 * its new fields get their columns.
 */
export function reviewValues(
  shape: FieldShape,
  sample: SampleRecords,
  rules: ValueRules,
  notify: (message: string) => void,
): void {
  const reviewed = new Set<FieldShape>();
  for (const root of sample.roots()) {
    eachField(shape, sample.tree, root, (field, node) => {
      if (rules.noTypes || field.settled || reviewed.has(field)) return;
      reviewed.add(field);
      const text = ownText(sample.tree, node).trim();
      if (!AMBIGUOUS_DATE.test(text)) return;
      const remedy = 'To make it a date, give it a type and a format in the pipeline that "inspect --yaml" writes.';
      notify(`${field.name} has values like ${text}, which stay text: the order of day and month is unsure. ${remedy}`);
    });
  }
}
