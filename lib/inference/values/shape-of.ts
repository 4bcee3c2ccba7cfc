/** The shape of a single value. */
import type { Spelling } from '../../core/spelling.js';
import { compileCast } from '../../mapping/casts.js';
import { booleanWordsOf } from './boolean-words.js';
import { dateShape } from './date-shape.js';
import { numberShape, plainNumberShape, scientificShape } from './number-shape.js';
import type { ValueRules } from './value-rules.js';
import { isOnlyText, NO_VALUE, shapeFromReadings, TEXT_SHAPE, type ValueShape } from './value-shape.js';

/** JSON tells strings from literals. In XML and CSV, every value is bare. */
export type Quoting = 'bare' | 'string' | 'literal';

/** What databases write for NULL. */
export const DATABASE_NULLS = ['\\N', 'NULL', 'null'];
/** What programs write for a missing value. `n/a` and `-` are people's words, and may mean something else. */
const NULL_MARKERS = new Set([...DATABASE_NULLS, 'Null', '(null)', '<null>', '[NULL]', 'NA', '<NA>', 'NaT', 'None']);

const PLAIN_DATE = /^\d{4}-\d\d-\d\d$/;
const PLAIN_TIMESTAMP = /^\d{4}-\d\d-\d\d([T ])\d\d:\d\d:\d\d(?:\.(\d{1,6}))?(Z|\+00:00)?$/;
const toDate = compileCast({ type: 'date' });
const toTimestamp = compileCast({ type: 'timestamp' });

export function shapeOf(written: string, quoting: Quoting, rules: ValueRules): ValueShape {
  const text = quoting === 'string' ? written : written.trim();
  if (text === '') return quoting === 'string' ? TEXT_SHAPE : NO_VALUE;
  if (rules.schemaVersion === 1) return firstVersionShape(text, quoting, rules);
  if (NULL_MARKERS.has(text) || rules.nullMarkers.includes(text)) {
    return shapeFromReadings([{ type: 'none', nulls: [text] }]);
  }
  if (quoting === 'string') return isoShape(text) ?? dateShape(text, rules);
  if (text === 'true' || text === 'false') return { type: 'boolean' };
  const words = booleanWordsOf(text);
  if (words) return shapeFromReadings([{ type: 'boolean', spelling: { places: 0, words } }]);
  // `12e3` is certainly a number only as a JSON literal.
  const number = numberShape(quoting === 'literal' ? text.replace(/e(?=\d)/i, 'e+') : text, rules);
  return isOnlyText(number) ? (isoShape(text) ?? dateShape(text, rules)) : number;
}

/** Whether this shape of a single value is that of a null marker. */
export function isNullMarker({ readings }: ValueShape): boolean {
  return readings?.[0].type === 'none';
}

/** A date, or a timestamp that is in UTC or has no offset, as databases write them. */
function isoShape(text: string): ValueShape | undefined {
  if (PLAIN_DATE.test(text)) return toDate(text) ? { type: 'date' } : TEXT_SHAPE;
  const [, separator, fraction = '', suffix = ''] = PLAIN_TIMESTAMP.exec(text) ?? [];
  if (!separator) return undefined;
  const spelling = { places: fraction.length, separator, suffix } as Spelling;
  return toTimestamp(text) ? { type: 'timestamp', spelling } : TEXT_SHAPE;
}

/** The tables of a version 1 schema take only plain values, and one decimal mark for a whole file. */
function firstVersionShape(text: string, quoting: Quoting, { decimalComma }: ValueRules): ValueShape {
  const iso = isoShape(text);
  if (iso || quoting === 'string') return iso ?? TEXT_SHAPE;
  if (text === 'true' || text === 'false') return { type: 'boolean' };
  if (quoting === 'literal' && /e/i.test(text)) return scientificShape(text);
  if (!decimalComma) return plainNumberShape(text);
  // Points are taken as thousands separators only if a decimal comma follows them.
  const digits = /^-?\d{1,3}(\.\d{3})+,\d+$/.test(text) ? text.replaceAll('.', '') : text;
  return digits.includes('.') ? TEXT_SHAPE : plainNumberShape(digits.replace(',', '.'));
}
