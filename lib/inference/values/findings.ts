import type { FieldShape } from '../shape.js';
import type { ValueShape } from './value-shape.js';

/** Something that the user should know about the type of a column. */
export interface Finding {
  kind:
    // Guesses in a typed column.
    | 'nullMarker'
    | 'decimalComma'
    | 'thousandsComma'
    | 'numericDate'
    // Why a column that had a type is now text, and what that means for its stored rows.
    | 'widened'
    | 'widenedByDoubt'
    | 'otherOrder'
    | 'lostMarkers'
    // Why a new column is text.
    | 'dateOrder'
    | 'againstOrder'
    | 'shortYear'
    | 'twoMarks'
    | 'groupedDigits'
    | 'oddCells'
    | 'mixedForms'
    | 'units'
    | 'manyDigits'
    | 'nanoseconds'
    | 'quotedNumbers'
    | 'markerInText';
  /** The values that show it. */
  cells: string[];
  /** The type that the column would otherwise have. */
  type?: ValueShape['type'];
}

export interface ReviewedColumn {
  name: string;
  /** The fields that lead from the record to the column's field, which is the last. Absent if `--schema` cannot name it. */
  path?: FieldShape[];
  finding: Finding;
}
