import type { Settings } from '../../config/settings.js';
import type { FormatOptions } from '../../formats/index.js';

/** The version of a stored inferred schema. The tables of version 1 keep the rules that they were made by. */
export type SchemaVersion = 1 | 2;

/** How values are read. Plain data, which is sent to the worker threads. */
export interface ValueRules {
  schemaVersion: SchemaVersion;
  /** Every value is text. */
  noTypes: boolean;
  /** JSON strings are inferred like unquoted values, so that "12" is a number. */
  looseStrings?: boolean;
  decimalComma: boolean;
}

export function valueRulesOf(settings: Settings, format: FormatOptions, schemaVersion: SchemaVersion): ValueRules {
  return {
    schemaVersion,
    noTypes: !settings.infer,
    looseStrings: settings.looseStrings,
    decimalComma: format.name === 'csv' && format.decimalComma,
  };
}
