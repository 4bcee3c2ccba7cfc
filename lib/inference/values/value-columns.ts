/** The columns that hold the values of a field, and how a pipeline reads them. */
import type { ColumnSpec } from '../../config/pipeline/pipeline-schema.js';
import type { ValueType } from '../../core/schema.js';
import type { ValueField } from './observe-value.js';
import type { ValueRules } from './value-rules.js';
import { columnTypeOf, TEXT_SHAPE } from './value-shape.js';

/** Called when the field gets its column. A field without a value gets text, so a later value must not narrow it. */
export function settleValue(field: ValueField): void {
  if (field.value.type === 'none') field.value = TEXT_SHAPE;
}

/** The further columns that the field's values need beside their own. Each is named `COLUMN__companion`. */
export function valueCompanionsOf(_field: ValueField): string[] {
  return [];
}

/** The type and the cleaning steps of the field's column, or of one of its companions. The caller adds the path. */
export function valueSpec(field: ValueField, _companion: string | undefined, rules: ValueRules): ColumnSpec {
  return typeSpec(field.declared ?? columnTypeOf(field.value), rules);
}

export function typeSpec({ type, length, precision, scale, zoned }: ValueType, rules: ValueRules): ColumnSpec {
  const commas =
    rules.decimalComma && (type === 'decimal' || type === 'float')
      ? [
          { replace: '\\.(?=.*,)', with: '' },
          { replace: ',', with: '.' },
        ]
      : undefined;
  const spec = {
    type: type === 'text' ? undefined : type,
    length,
    precision,
    scale,
    zone: zoned ? 'UTC' : undefined,
    clean: commas,
  };
  return Object.fromEntries(Object.entries(spec).filter(([, value]) => value !== undefined));
}
