/** The columns that hold the values of a field, and how a pipeline reads them. */
import type { ColumnSpec } from '../../config/pipeline/pipeline-schema.js';
import type { ColumnType, ValueType } from '../../core/schema.js';
import type { DecimalMark, Spelling } from '../../core/spelling.js';
import type { ValueField } from './observe-value.js';
import { DATABASE_NULLS } from './shape-of.js';
import type { ValueRules } from './value-rules.js';
import {
  columnTypeOf,
  dateFormatOf,
  isNumeric,
  isOutdated,
  isDateOrTime,
  TEXT_SHAPE,
  type ValueShape,
} from './value-shape.js';

/** The companion of a timestamp, since a database keeps the instant and drops the offset. */
export const OFFSET_COMPANION = 'offset';

const NUMBER_TYPES = ['integer', 'bigint', 'decimal', 'float'];
/** In a column that is known to hold dates, these cannot be numbers. */
const DIGIT_FORMATS = ['yyyyMMdd', 'yyyyMMddHHmmss'];

/** Called when the field gets its column. A field without a type gets text, so a later value must not narrow it. */
export function settleValue(field: ValueField): void {
  const { type, readings } = field.value;
  if (readings?.some(isNumeric)) field.value = { type: 'text', ambiguous: true };
  else if (readings || type === 'none') field.value = TEXT_SHAPE;
}

/** The further columns that the field's values need beside their own. Each is named `COLUMN__companion`. */
export function valueCompanionsOf({ value, declared }: ValueField): string[] {
  return value.spelling?.offsets && !declared ? [OFFSET_COMPANION] : [];
}

/** How the input wrote the field's values. `columns` are those that the field has in one table. */
export function spellingOfField(
  { value: { spelling } }: ValueField,
  columns: { name: string; companion?: string }[],
): Spelling | undefined {
  const offsetColumn = columns.find(({ companion }) => companion === OFFSET_COMPANION)?.name;
  return spelling && offsetColumn ? { ...spelling, offsetColumn } : spelling;
}

/** The type and the cleaning steps of the field's column, or of one of its companions. The caller adds the path. */
export function valueSpec(field: ValueField, companion: string | undefined, rules: ValueRules): ColumnSpec {
  if (companion === OFFSET_COMPANION) return { clean: [{ offset: true }] };
  const { value, declared } = field;
  const { type, length, precision, scale } = declared ?? columnTypeOf(value);
  const spec = {
    type: type === 'text' ? undefined : type,
    length,
    precision,
    scale,
    zone: zoneOf(field),
    verbatim: declared?.verbatim,
    ...(declared ? declaredReading(declared, value, rules) : inferredReading(value, rules)),
    ...field.reading,
  };
  return Object.fromEntries(Object.entries(spec).filter(([, each]) => each !== undefined));
}

/** A column of instants whose values have no offset gets no zone unless the user names one, and the sink says so. */
function zoneOf({ value, declared }: ValueField): string | undefined {
  const { zoned } = declared && !declared.instants ? declared : columnTypeOf(value);
  return declared?.instants?.zone ?? (zoned ? 'UTC' : undefined);
}

/** Every value has been held against the shape, so the column is read as the shape says. */
function inferredReading(value: ValueShape, rules: ValueRules): ColumnSpec {
  if (rules.schemaVersion === 1) return value.type === 'decimal' && rules.decimalComma ? { decimalMark: ',' } : {};
  const { notation, spelling, nulls = [] } = value;
  const clean = nullSteps(nulls);
  if (isDateOrTime(value)) return { format: notation && [dateFormatOf(value, rules.dateOrder)!], clean };
  if (!notation) return { clean };
  const mark = (isOutdated(value, rules.decimalMark) ? rules.decimalMark : notation) as DecimalMark | 'any';
  return { decimalMark: mark === '.' && !spelling?.group ? undefined : mark, clean };
}

/**
 * The values of a declared column are not held against the shape, which only tells what the first sample had. Where
 * neither that nor an option shows the notation, a value that can be read in two ways is rejected.
 */
function declaredReading({ type }: ValueType, value: ValueShape, rules: ValueRules): ColumnSpec {
  if (type === 'text' || type === 'json') return {};
  const clean = nullSteps([...new Set([...DATABASE_NULLS, ...rules.nullMarkers, ...(value.nulls ?? [])])]);
  if (NUMBER_TYPES.includes(type)) return { decimalMark: declaredMark(type, value, rules), clean };
  if (type === 'boolean') return { clean };
  const sampled = isDateOrTime(value) ? dateFormatOf(value, rules.dateOrder) : undefined;
  return { format: [sampled ?? rules.dateOrder ?? 'any', ...DIGIT_FORMATS], clean };
}

function declaredMark(type: ColumnType, value: ValueShape, rules: ValueRules): ColumnSpec['decimalMark'] {
  const { decimalMark, markConfidence, groupingPoints } = rules;
  const { notation, ambiguous, spelling } = value;
  // Among whole numbers, `1.000` is as likely a thousand as one.
  const mayGroup = markConfidence === 'unsure' && groupingPoints !== 'no' && notation !== ',' && !spelling?.group;
  if (mayGroup && (type === 'integer' || type === 'bigint')) return 'any';
  if ((notation === '.' || notation === ',') && !isOutdated(value, decimalMark)) return notation;
  if (markConfidence !== 'unsure') return decimalMark;
  return groupingPoints === 'likely' || ambiguous || notation === 'any' ? 'any' : undefined;
}

function nullSteps(markers: string[]): ColumnSpec['clean'] {
  return markers.length > 0 ? [{ trim: true }, { nullIf: markers }] : undefined;
}
