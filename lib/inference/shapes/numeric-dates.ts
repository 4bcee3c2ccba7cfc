/** Finds the fields whose whole numbers are dates or times, such as `20240301` or `1709287200`. */
import { Flag } from '../../core/record-tree.js';
import { declarationAt } from '../declared.js';
import { snakeCase } from '../naming.js';
import type { SampleRecords } from '../sample.js';
import { eachField, type FieldShape, type ShapeRules } from '../shape.js';
import { numericDateShape, suggestsFormat } from '../values/numeric-date.js';
import { valueShapeAt } from '../values/observe-value.js';
import { isNullMarker } from '../values/shape-of.js';
import { NO_VALUE, NUMERIC_DATE_FORMATS, type NumericDateFormat, widen } from '../values/value-shape.js';
import { pathsIn } from './recognize.js';

const TIME_WORDS = [
  '\\w*(?<!candi|vali|man)date|date\\w*|\\w*time(stamp)?|\\w*datum|fecha|dt|dts|ts|day|epoch|utc|unix',
  'created|updated|modified|published|posted|deleted|edited|expires|expiry|expiration|dob|birthday|born|lastmod',
  'start|end|begin|since|until|when|filed|period',
];
const TIME_NAME = new RegExp(`(^|_)(${TIME_WORDS.join('|')})(_|$)|_(at|on)$`);
/** After a word of time, these name something else: `created_by`, `date_id`, `start_offset`. */
const OTHER_ENDING = /(^|_)(by|ids?|key|no|nr|number|count|code|size|bytes|offset|pos|position|duration|ns|us|user)$/;
/** These names leave it to the field around them to say what they hold. */
const INNER_NAME = /^(|@?(value|val|v|text|string|long|millis|seconds|low|high))$/i;

/**
 * Gives such fields the type of a date or a timestamp, if they are declared so or, with --tidy, are named so. `shape`
 * has grown to hold the sample.
 */
export function recognizeNumericDates(shape: FieldShape, sample: SampleRecords, rules: ShapeRules): void {
  const { tree } = sample;
  const candidates = pathsIn([shape]).filter((path) => mayHoldDates(path, rules));
  const open = new Map(candidates.map((path) => [path[path.length - 1], new FormatEvidence()]));
  const surveyed = [...open];
  for (const root of open.size > 0 ? sample.roots() : []) {
    eachField(shape, tree, root, (field, node) => {
      const evidence = open.get(field);
      if (!evidence || tree.has(node, Flag.Null | Flag.Branch)) return;
      const seen = valueShapeAt(tree, node, rules);
      if (seen.type === 'none') return;
      if (isNullMarker(seen)) {
        evidence.markers = widen(evidence.markers, seen);
        return;
      }
      evidence.add(tree.has(node, Flag.String) ? tree.lead(node) : tree.lead(node).trim());
      // Where a later sample ends depends on how the input was cut, so only its first value counts.
      if (evidence.formats.length === 0 || shape.settled) open.delete(field);
    });
    if (open.size === 0) break;
  }
  for (const [field, { formats, example, markers }] of surveyed) {
    if (example && formats.length > 0) field.value = widen(markers, numericDateShape(example, formats[0]));
  }
}

function mayHoldDates(path: FieldShape[], rules: ShapeRules): boolean {
  const { value, settled, mixed } = path[path.length - 1];
  if (settled || mixed || rules.noTypes || rules.schemaVersion === 1) return false;
  if (value.type !== 'bigint' && value.type !== 'text') return false;
  const declared = declarationAt(rules.declarations, path)?.type?.type;
  if (declared) return declared === 'date' || declared === 'timestamp';
  const name = snakeCase(path.findLast((field) => !INNER_NAME.test(field.name))?.name ?? '');
  return rules.tidy && TIME_NAME.test(name) && !OTHER_ENDING.test(name);
}

class FormatEvidence {
  /** The formats that every value so far suggests. */
  formats: NumericDateFormat[] = [...NUMERIC_DATE_FORMATS];
  example = '';
  markers = NO_VALUE;

  add(text: string): void {
    this.formats = this.formats.filter((format) => suggestsFormat(text, format));
    this.example = text;
  }
}
