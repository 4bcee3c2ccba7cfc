import type { Settings } from '../../config/settings.js';
import type { DateOrder, DecimalMark } from '../../core/spelling.js';
import type { FormatOptions } from '../../formats/index.js';

/** The version of a stored inferred schema. The tables of version 1 keep the rules that they were made by. */
export type SchemaVersion = 1 | 2;

/** How values are read. Plain data, which is sent to the worker threads. */
export interface ValueRules {
  schemaVersion: SchemaVersion;
  /** The tables are designed as --tidy asks. */
  tidy?: boolean;
  /** Every value is text. */
  noTypes: boolean;
  /** JSON strings are inferred like unquoted values, so that "12" is a number. */
  looseStrings?: boolean;
  /** The input is a CSV file that is announced as having decimal commas. */
  decimalComma: boolean;
  /** The decimal mark of the input as a whole, if anything shows it. A column's own values count for more. */
  decimalMark?: DecimalMark;
  markConfidence: 'given' | 'certain' | 'unsure';
  /** Whether `1.234` is a whole number. If that is only possible, it takes another value of its column to show it. */
  groupingPoints: 'likely' | 'possible' | 'no';
  dateOrder?: DateOrder;
  /** The user's null markers, beside the usual ones. */
  nullMarkers: string[];
  /** The input is CSV, and has a header or not. This decides which options a message can recommend. */
  csv?: { header: boolean };
}

export function valueRulesOf(settings: Settings, format: FormatOptions, schemaVersion: SchemaVersion): ValueRules {
  const csv = format.name === 'csv' ? format : undefined;
  const { decimalMark, markConfidence } = markOf(settings, format);
  return {
    schemaVersion,
    noTypes: !settings.infer,
    looseStrings: settings.looseStrings,
    decimalComma: csv?.decimalComma ?? false,
    decimalMark,
    markConfidence,
    groupingPoints: groupingPointsOf(decimalMark, csv?.separator),
    dateOrder: settings.dateOrder,
    nullMarkers: settings.nullMarker ?? [],
    csv: csv && { header: csv.header },
  };
}

/** Spreadsheets write semicolons where the comma is the decimal mark, and commas where the point is. */
function groupingPointsOf(mark: DecimalMark | undefined, separator: string | undefined): ValueRules['groupingPoints'] {
  if (mark !== undefined) return mark === ',' ? 'likely' : 'no';
  if (separator === ';') return 'likely';
  return separator === ',' ? 'no' : 'possible';
}

function markOf({ decimalComma }: Settings, format: FormatOptions): Pick<ValueRules, 'decimalMark' | 'markConfidence'> {
  if (format.name === 'json') return { decimalMark: '.', markConfidence: 'unsure' };
  if (decimalComma !== undefined) return { decimalMark: decimalComma ? ',' : '.', markConfidence: 'given' };
  if (format.name !== 'csv') return { markConfidence: 'unsure' };
  const { mark, certain } = format.markEvidence ?? {};
  return { decimalMark: format.decimalComma ? ',' : mark, markConfidence: certain ? 'certain' : 'unsure' };
}
